"""The papers' experiments, one module for each paper. scripts/reproduce_papers.py runs them."""
