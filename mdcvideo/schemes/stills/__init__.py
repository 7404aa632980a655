"""Schemes for still images. A still is a stream of one frame at 1 frame/s."""
