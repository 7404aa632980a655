"""The texture coder for a closed prediction loop: one embedded codestream, dequantised in integers.

With all subbands in one codestream, a frame has a single R-D curve and is cut at a single length.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.entropy import bitplanes
from mdcvideo.entropy.bitplanes import PASSES
from mdcvideo.entropy.state import subband_at
from mdcvideo.jit.compile import kernel
from mdcvideo.jit.vector import bit_length
from mdcvideo.media.picture import Geometry
from mdcvideo.spatial.texture import PHASE_STEPS, RESOLUTIONS, Decoded, EmbeddedCodestream, Target, Texture

_FRACTION_BITS = 16
_BINS_PER_OCTAVE, _OCTAVES = 4, 24
_SAMPLED_ROWS = 3
"""The histogram counts one row in this many, in the subbands of the two finest levels."""
HISTOGRAM_STEPS = np.array([(4 + n % 4 << n // 4) / 4 for n in range(_BINS_PER_OCTAVE * _OCTAVES)])
"""The thresholds for which `ResidualCoder.significant_counts` counts."""


@kernel
def _dequantise(planes: tuple[Array, ...], values: Array, bands: Array, places: Array) -> None:
    """Copy the subbands from `values` to `planes`. `places` has each one's top, left and fixed-point step."""
    for n in range(places.shape[0]):
        band = subband_at(bands, n)
        top, left, step = places[n, 0], places[n, 1], places[n, 2]
        plane = planes[band.component]
        for y in range(band.rows):
            row = band.start + y * band.stride
            for x in range(band.columns):
                plane[top + y, left + x] = (
                    values[row + x] * step + (1 << _FRACTION_BITS - 1) >> _FRACTION_BITS
                )


@kernel
def _count_magnitudes(planes: tuple[Array, ...], bands: Array, places: Array, counts: Array) -> None:
    """Add each coefficient, times its subband's gain, to the bin of HISTOGRAM_STEPS that it reaches."""
    for n in range(places.shape[0]):
        band = subband_at(bands, n)
        top, left, gain = int(places[n, 0]), int(places[n, 1]), int(256 * places[n, 2])
        plane, rows = planes[band.component], _SAMPLED_ROWS if band.level < 3 else 1
        for y in range(0, band.rows, rows):
            for x in range(band.columns):
                quarters = abs(plane[top + y, left + x]) * gain >> 6 | 4
                octave = min(bit_length(quarters) - 3, _OCTAVES - 1)
                counts[_BINS_PER_OCTAVE * octave + (quarters >> octave & 3)] += rows


class ResidualCoder(Texture):
    codestream_resolutions = (range(RESOLUTIONS),)

    def __init__(self, geometry: Geometry) -> None:
        super().__init__(geometry)
        # Gains and phases are short binary fractions, so these quotients round alike on every CPU.
        self._steps = [
            np.array(
                [(top, left, round(step * 2**_FRACTION_BITS / gain)) for top, left, gain in self._places[0]]
            ).astype(np.int64)
            for step in PHASE_STEPS
        ]

    def significant_counts(self, coefficients: Sequence[Array]) -> Array:
        """About how many coefficients reach each of HISTOGRAM_STEPS. A codestream's size follows it."""
        counts = np.zeros(len(HISTOGRAM_STEPS), np.int64)
        _count_magnitudes(tuple(coefficients), self.layouts[0].table, self._places[0], counts)
        return counts[::-1].cumsum()[::-1]

    def encode_residual(self, coefficients: Sequence[Array], target: Target) -> EmbeddedCodestream:
        return self._encode_codestream(coefficients, 0, "live", target)

    def decode_residual(self, data: bytes) -> Decoded:
        """The residual from any prefix of its codestream."""
        state = self.layouts[0].state()
        phase = bitplanes.decode(state, "live", data)
        coefficients = tuple(np.empty(shape, np.int32) for shape in self.geometry.shapes)
        _dequantise(coefficients, state.values, state.bands, self._steps[phase])
        plane, passes = divmod(state.progress.left_out, PASSES)
        step = round(128 * PHASE_STEPS[phase]) * (PASSES + passes << plane) // (128 * PASSES)
        return Decoded(self.synthesise(coefficients), step)
