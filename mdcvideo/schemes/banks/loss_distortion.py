"""How much a subband frame has suffered from lost packets, so that a decoder can lean on the others.

A stream does not say how long a codestream was. So where a description lacks packets, a codestream is held
against the longest of its kind nearby.
"""

from __future__ import annotations

import math
from collections.abc import Iterable

from mdcvideo.schemes.mctf.decoder import SubbandDecoder

_WORST_OF_KEY, _WORST_OF_DETAIL = (1024, 64, 8), (16, 8, 4)
"""What losing all of each texture codestream adds to the squared error, roughly, as a multiple of it."""
_USUAL_SHARE = 0.7
"""A codestream this long, beside the longest, is taken to be whole."""
_SLIGHT = 16
"""Bytes too few to tell anything by."""


class LossDistortion:
    def __init__(self, decoder: SubbandDecoder) -> None:
        self.decoder = decoder
        self._whole: dict[int, int] = {}

    def _whole_descriptions(self, gop: int) -> int:
        """A bit for each description of which the GOP lacks nothing."""
        if gop not in self._whole:
            missing = self.decoder.depacketiser.missing_packets(gop)
            self._whole = {index: bits for index, bits in self._whole.items() if abs(index - gop) < 8}
            self._whole[gop] = sum(1 << description for description, count in missing.items() if not count)
        return self._whole[gop]

    def of(
        self,
        time: int,
        subband_index: int,
        description_mask: int,
        key: bool,
        peers: Iterable[tuple[int, int]],
    ) -> float:
        """The squared error over what it would have been, as a power of two. `peers` are (time, lane)."""
        if description_mask & self._whole_descriptions(time // self.decoder.gop_length):
            return 1.0
        exists, loss_distortion = self.decoder.depacketiser.exists, 1.0
        textures = [
            self.decoder.parts(*each)[1:]
            for each in [(time, subband_index), *peers]
            if each[0] >= 0 and exists(each[0])
        ]
        for codestreams, worst in zip(
            zip(*textures, strict=True), _WORST_OF_KEY if key else _WORST_OF_DETAIL, strict=True
        ):
            share = (len(codestreams[0]) + _SLIGHT) / (_USUAL_SHARE * max(map(len, codestreams)) + _SLIGHT)
            loss_distortion += min(max(share**-2 - 1, 0), worst)
        return float(2 ** round(math.log2(loss_distortion)))
