"""Distributed video coding (DVC), or Wyner-Ziv coding: motion search moves to the decoder.

`hybrid` (`hdvc` and `mddvc`) and `slep` send LDPC-accumulate syndromes of SPIHT's bits. `prism` sends
cosets of DCT blocks. All four share `rate_control`.
"""
