"""Competing hazards of failure."""
