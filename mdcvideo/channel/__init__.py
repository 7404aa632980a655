"""Simulated and real networks."""
