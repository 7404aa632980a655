"""Experiments: other codecs to compare with, sweeps, reports and the demo."""
