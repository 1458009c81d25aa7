"""Deterioration models: each one's PyMC graph, forecast and simulator."""
