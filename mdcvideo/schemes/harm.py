"""How much a subband frame has suffered from lost packets, so that a decoder can lean on the others.

A stream does not say how long a unit was. So where a description lacks packets, a unit is held
against the longest of its kind nearby.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable

from mdcvideo.schemes.subband_decoder import SubbandDecoder

_WORST_OF_KEY, _WORST_OF_DETAIL = (1024, 64, 8), (16, 8, 4)
"""What losing all of each texture unit adds to the squared error, roughly, as a multiple of it."""
_USUAL_SHARE = 0.7
"""A unit this long, beside the longest, is taken to be whole."""
_SLIGHT = 16
"""Bytes too few to tell anything by."""


class Harm:
    def __init__(self, decoder: SubbandDecoder) -> None:
        self.decoder = decoder
        self._whole: dict[int, int] = {}

    def _whole_descriptions(self, segment: int) -> int:
        """A bit for each description of which the segment lacks nothing."""
        if segment not in self._whole:
            counts = Counter(
                (each.description, each.total) for each in self.decoder.reception.packets(segment)
            )
            self._whole = {index: bits for index, bits in self._whole.items() if abs(index - segment) < 8}
            self._whole[segment] = sum(
                {1 << which for (which, total), count in counts.items() if count >= total}
            )
        return self._whole[segment]

    def of(self, time: int, lane: int, carriers: int, key: bool, peers: Iterable[tuple[int, int]]) -> float:
        """The squared error over what it would have been, as a power of two. `peers` are (time, lane)."""
        if carriers & self._whole_descriptions(time // self.decoder.period):
            return 1.0
        exists, harm = self.decoder.reception.exists, 1.0
        textures = [
            self.decoder.parts(*each)[1:]
            for each in [(time, lane), *peers]
            if each[0] >= 0 and exists(each[0])
        ]
        for units, worst in zip(
            zip(*textures, strict=True), _WORST_OF_KEY if key else _WORST_OF_DETAIL, strict=True
        ):
            share = (len(units[0]) + _SLIGHT) / (_USUAL_SHARE * max(map(len, units)) + _SLIGHT)
            harm += min(max(share**-2 - 1, 0), worst)
        return float(2 ** round(math.log2(harm)))
