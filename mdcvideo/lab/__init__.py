"""Metrics, peers, sweeps and reports."""
