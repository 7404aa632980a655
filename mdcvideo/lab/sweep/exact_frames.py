"""Leaves exact frames out of a clip's mean PSNRs: at 100 dB each, they outweigh real differences."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.lab.sweep.jobs import DECIMALS, Measurement
from mdcvideo.metrics.psnr import MAX_PSNR

_CURVES = {"psnr_y": "frame_psnr", "psnr_u": "frame_psnr_u", "psnr_v": "frame_psnr_v"}


def leave_out_exact_frames(encodes: Sequence[Sequence[Measurement]], flat: Sequence[bool]) -> None:
    """Average the same frames again in all the measurements of one clip, which are grouped by their encode.

    `flat` tells the source's frames of one level, such as black ones, which are exact or nearly so.
    """
    everything = [each for own in encodes for each in own]
    if not everything:
        return
    left_out = {
        column: _left_out(encodes, curve, np.array(flat))
        for column, curve in _CURVES.items()
        if curve in everything[0]
    }
    for each in everything:
        each["exact_frames"] = int(left_out["psnr_y"].sum())
        if any(mask.any() for mask in left_out.values()):
            y, *chroma = (
                float(np.array(each[_CURVES[name]])[~mask].mean()) for name, mask in left_out.items()
            )
            means = dict(zip(left_out, (y, *chroma), strict=True))
            means["psnr_yuv"] = (6 * y + sum(chroma)) / 8 if chroma else y
            each |= {name: round(mean, DECIMALS) for name, mean in means.items()}


def _left_out(encodes: Sequence[Sequence[Measurement]], curve: str, flat: Array) -> Array:
    found = flat.copy()
    for own in encodes:
        exact = np.array([each[curve] for each in own]).reshape(len(own), len(flat)) >= MAX_PSNR
        # A lossless encode says nothing of which frames are trivial.
        if not exact.all(axis=1).any():
            found |= exact.any(axis=0)
    return next(mask for mask in (found, flat, np.zeros_like(flat)) if not mask.all())
