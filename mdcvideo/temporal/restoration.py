"""Restoration of a decoded key frame from the key frames beside it.

Key frames are coded apart, so where they show the same thing they are descriptions of it with different
quantisation noise. The small DCT coefficients of their motion-compensated difference are mostly that noise,
and adding a share of them averages it away. Large ones are real changes, and are left alone.

It is integer arithmetic, and part of the format.
"""

from __future__ import annotations

from collections.abc import Iterable, Iterator

import numpy as np

from mdcvideo.jit.pool import Pool, Task
from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.motion.obmc import add_prediction
from mdcvideo.motion.pyramid import build_pyramid
from mdcvideo.motion.rd_cost import Effort
from mdcvideo.motion.search import find_motion
from mdcvideo.spatial.deringing import keep_noise
from mdcvideo.spatial.texture import Decoded
from mdcvideo.temporal.window import neighbourhoods

# Tuned on Foreman, Mobile, Hall, Akiyo and Football.
_EFFORT = Effort(early_exit=30, split=60, min_log2_size=1, steps=1, rounds=0, narrow=1)
_THRESHOLDS = (9, 6)
"""For luma and for chroma, in 16ths of the step."""
_MAX_THRESHOLD = 1 << 13
_SHARE_BITS = 6
_SHARES = {1: 72, 2: 52}
"""By the count of neighbours: the share taken from one that is free of noise, in 64ths."""


def restored(geometry: Geometry, key: Decoded, *neighbours: Decoded) -> Picture:
    """A key frame, with less noise. A step of 0 marks a picture that takes no part."""
    useful = [each for each in neighbours if each.step and key.step]
    picture = key.picture
    for neighbour in useful:
        pyramid = build_pyramid(neighbour.picture[0], geometry.bits)
        field = find_motion(key.picture, [pyramid], key.step >> geometry.bits - 8, geometry, effort=_EFFORT)
        difference = add_prediction(key.picture, -1, field, [neighbour.picture], geometry)
        # As in a Wiener filter, the noisier the neighbour, the less it counts.
        share = _SHARES[len(useful)] * key.step**2 // (key.step**2 + neighbour.step**2)
        for component, plane in enumerate(difference):
            keep_noise(plane, min(key.step * _THRESHOLDS[component > 0] >> 4, _MAX_THRESHOLD))
            change = np.multiply(plane, share, dtype=np.int32) + (1 << _SHARE_BITS - 1) >> _SHARE_BITS
            np.subtract(picture[component], change, out=plane, casting="unsafe")
        picture = difference
    return picture


def restored_keys(
    keys: Iterable[tuple[int, Task[Decoded]]], neighbours: int, geometry: Geometry, pool: Pool
) -> Iterator[tuple[int, Task[Picture]]]:
    """Restore timed key frames from no `neighbours`, from the one before, or from those on both sides."""
    for position, near in neighbourhoods(keys, int(neighbours > 0), int(neighbours > 1)):
        time, key = near.pop(position)
        yield time, pool.submit(restored, geometry, key, *(other for _, other in near.values()))
