"""Experiments: from a config to measurements."""
