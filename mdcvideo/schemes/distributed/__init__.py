"""Distributed video coding: the decoder searches motion, so that the encoder need not."""
