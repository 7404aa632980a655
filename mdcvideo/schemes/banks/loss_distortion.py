"""Estimates the distortion that packet loss has added to a subband frame, so that a decoder can weight it.

A stream does not record how long a codestream was. So where a description lacks packets, each codestream's
length is compared with that of the longest of its kind nearby.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

from mdcvideo.schemes.mctf.decoder import SubbandDecoder

_WORST_OF_KEY, _WORST_OF_DETAIL = (1024, 64, 8), (16, 8, 4)
"""For each texture part: roughly the error that its total loss adds, as a multiple of the loss-free error."""
_USUAL_SHARE = 0.7
"""A codestream with at least this share of the longest one's length is taken to be complete."""
_LENGTH_BIAS = 16
"""Bytes added to both lengths, so that the ratio of two very short codestreams is near 1."""

Neighbours = Iterable[tuple[int, int]]
"""The time and subband index of each subband frame to compare with."""


class LossDistortion:
    def __init__(self, decoder: SubbandDecoder) -> None:
        self.decoder = decoder
        self._complete: dict[int, int] = {}

    def _complete_descriptions(self, gop: int) -> int:
        """The mask of the descriptions that lost no packet of this GOP."""
        if gop not in self._complete:
            missing = self.decoder.depacketiser.missing_packets(gop)
            self._complete = {index: bits for index, bits in self._complete.items() if abs(index - gop) < 8}
            self._complete[gop] = sum(1 << description for description, count in missing.items() if not count)
        return self._complete[gop]

    def of(self, time: int, subband_index: int, mask: int, key: bool, neighbours: Neighbours) -> float:
        """A subband frame's squared error over its loss-free error, rounded to a power of two.

        `mask` has the descriptions that carry it.
        """
        decoder = self.decoder
        if mask & self._complete_descriptions(time // decoder.gop_length):
            return 1.0
        frames = [(time, subband_index), *neighbours]
        exists, ratio = decoder.depacketiser.exists, 1.0
        textures = [decoder.parts(at, index)[1:] for at, index in frames if at >= 0 and exists(at)]
        limits = _WORST_OF_KEY if key else _WORST_OF_DETAIL
        for codestreams, worst in zip(zip(*textures, strict=True), limits, strict=True):
            usual = _USUAL_SHARE * max(map(len, codestreams))
            share = (len(codestreams[0]) + _LENGTH_BIAS) / (usual + _LENGTH_BIAS)
            ratio += min(max(share**-2 - 1, 0), worst)
        return float(2 ** round(math.log2(ratio)))
