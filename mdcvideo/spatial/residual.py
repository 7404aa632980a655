"""The texture coder for a closed prediction loop: one embedded codestream, dequantised in integers.

With all subbands in one codestream, a frame has a single R-D curve and is cut at a single length.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.entropy import bitplanes
from mdcvideo.entropy.bitplanes import PASSES, Significant
from mdcvideo.entropy.state import subband_at, subband_holding
from mdcvideo.entropy.truncation import room_for
from mdcvideo.jit.compile import kernel
from mdcvideo.jit.pool import SERIAL, Pool
from mdcvideo.jit.vector import bit_length
from mdcvideo.media.picture import Geometry, Picture
from mdcvideo.spatial import wavelet
from mdcvideo.spatial.texture import (
    PHASE_STEPS,
    RESOLUTIONS,
    Decoded,
    EmbeddedCodestream,
    Target,
    Texture,
    put_coefficient,
)

_FRACTION_BITS = 16
_BINS_PER_OCTAVE, _OCTAVES = 4, 24
_SAMPLED_ROWS = (11, 5)
"""The histogram counts one row in this many, in the subbands of the two finest levels."""
_CHECKPOINTS_PER_BYTE = 6
"""With more than this, or in a codestream much longer than expected, the encoder decodes its own frame."""
HISTOGRAM_STEPS = np.array([(4 + n % 4 << n // 4) / 4 for n in range(_BINS_PER_OCTAVE * _OCTAVES)])
"""The thresholds for which `Transformed.counts` counts."""


@kernel
def _dequantise(planes: tuple[Array, ...], found: Significant, bands: Array, places: Array) -> None:
    """`places` has each subband's top, left and fixed-point step."""
    n = 0
    for index in range(found.places.shape[0]):
        n = subband_holding(bands, found.places[index], n)
        value = found.values[index] * places[n, 2] + (1 << _FRACTION_BITS - 1) >> _FRACTION_BITS
        put_coefficient(planes, bands, places, n, found.places[index], value)


@kernel
def _count_magnitudes(plane: Array, component: int, bands: Array, places: Array, counts: Array) -> None:
    """Add each coefficient, times its subband's gain, to the bin of HISTOGRAM_STEPS that it reaches."""
    for n in range(places.shape[0]):
        band = subband_at(bands, n)
        top, left, gain = int(places[n, 0]), int(places[n, 1]), int(256 * places[n, 2])
        rows = 1 if band.level > 2 else _SAMPLED_ROWS[band.level - 1]
        for y in range(0, band.rows if band.component == component else 0, rows):
            for x in range(band.columns):
                quarters = abs(plane[top + y, left + x]) * gain >> 6 | 4
                octave = min(bit_length(quarters) - 3, _OCTAVES - 1)
                counts[_BINS_PER_OCTAVE * octave + (quarters >> octave & 3)] += rows


class Transformed(NamedTuple):
    coefficients: tuple[Array, ...]
    counts: Array
    """About how many coefficients reach each of HISTOGRAM_STEPS. A codestream's size follows it."""


class ResidualCoder(Texture):
    codestream_resolutions = (range(RESOLUTIONS),)

    def __init__(self, geometry: Geometry, pool: Pool = SERIAL) -> None:
        """Only one thread at a time may use it. The `pool` shares the components among its own."""
        super().__init__(geometry)
        self._pool = pool
        self._latest: tuple[bytes, Significant | None] = b"", None
        """The latest codestream that was cut, and its coefficients if they are known."""
        # Gains and phases are short binary fractions, so these quotients round alike on every CPU.
        self._steps = [
            np.array(
                [(top, left, round(step * 2**_FRACTION_BITS / gain)) for top, left, gain in self._places[0]]
            ).astype(np.int64)
            for step in PHASE_STEPS
        ]

    def transform(self, picture: Picture, prediction: Picture) -> Transformed:
        def transformed(component: int) -> tuple[Array, Array]:
            residual = picture[component] - prediction[component]
            plane = wavelet.analyse(residual, self.levels[component], self.wavelet)
            counts = np.zeros(len(HISTOGRAM_STEPS), np.int64)
            _count_magnitudes(plane, component, self.layouts[0].table, self._places[0], counts)
            return plane, counts

        coefficients, counts = zip(*self._pool.each(transformed, range(len(picture))), strict=True)
        return Transformed(coefficients, np.sum(counts, axis=0)[::-1].cumsum()[::-1])

    def encode_residual(
        self, coefficients: Sequence[Array], target: Target, expected: float
    ) -> tuple[EmbeddedCodestream, Callable[[int], bytes]]:
        """A codestream of about `expected` bytes, and a function that cuts it once, before any other use."""
        checkpoints = room_for(min(_CHECKPOINTS_PER_BYTE * int(expected), self.layouts[0].count) + 256)
        state = self.layouts[0].state()._replace(checkpoints=checkpoints)
        coded = self._encode_codestream(coefficients, 0, state, "live", target)

        def cut(length: int) -> bytes:
            phase, data = self._quantisation(target).phase, coded.data[:length]
            self._latest = data, bitplanes.truncated(state, coded.data, len(data), phase)
            return data

        return coded, cut

    def decode_residual(self, data: bytes) -> Decoded:
        """The residual from any prefix of its codestream."""
        latest, found = self._latest
        if not (found and data == latest):
            found = bitplanes.decode(self.layouts[0].state(), "live", data)
        coefficients = tuple(np.zeros(shape, np.int32) for shape in self.geometry.shapes)
        _dequantise(coefficients, found, self.layouts[0].table, self._steps[found.phase])
        plane, passes = divmod(found.left_out, PASSES)
        step = round(128 * PHASE_STEPS[found.phase]) * (PASSES + passes << plane) // (128 * PASSES)
        return Decoded(self.synthesise(coefficients, self._pool), step)
