"""Entropy coding: a binary range coder, context mixing, embedded bit planes and an LDPCA code."""
