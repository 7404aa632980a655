"""Matching-pursuit multiple description coding with three prediction loops (Tang and Zakhor 2001).

The central loop predicts from both descriptions, and each side loop from one, so that either description
alone decodes without drift. The prediction error is coded as atoms: scaled Gabor functions.
"""
