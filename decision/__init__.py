"""Limits, costs, value of information, plans and policies."""
