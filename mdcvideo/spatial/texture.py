"""The texture coder: DWT and bit-plane coding of a picture, to an embedded codestream per resolution."""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.entropy import bitplanes
from mdcvideo.entropy.bitplanes import PASSES, PHASES, Quantisation, Significant
from mdcvideo.entropy.state import BitPlaneState, Subband, SubbandLayout, subband_at, subband_holding
from mdcvideo.jit.compile import inline, kernel
from mdcvideo.jit.pool import SERIAL, Pool
from mdcvideo.media.picture import PICTURE_BITS, Geometry, Picture
from mdcvideo.spatial import wavelet
from mdcvideo.spatial.deringing import keep_noise, remove_noise

RESOLUTIONS = 3
"""A picture's codestreams: the subbands for quarter size, those added for half size, and those for full."""
CHROMA_GAIN = 1.5
"""The weight of an error in chroma relative to one in luma; tuned on 6:1:1 PSNR."""
SLOPE_AT_UNIT_STEP = 0.15
"""The squared error removed per bit at the end of a bit plane, divided by its threshold squared."""
_SMALLEST_APPROXIMATION = 16
_MAX_LEVELS = 6
_MID_GREY, _LEVEL = 128, 1 << PICTURE_BITS - 8
_NOISE_BELOW, _NOISE_SHARES = 0.5, (26, 3)
"""Deringing's threshold relative to the step, and the factors for `remove_noise`; tuned on 6:1:1 PSNR."""
_PLANE_END = 0.92
"""A factor on the step, so that a bit plane ends just after the expected cut. Ending before it costs more."""
PHASE_STEPS = (1.0, 1.1875, 1.4140625, 1.6796875)


class Target(NamedTuple):
    """Where a picture's codestreams are expected to be cut."""

    step: float
    """The quantiser's step, in picture units, for a picture of weight 1; 0 codes every bit plane."""
    weight: float = 1.0
    """The squared error in the decoded video that a squared error of 1 in this picture causes."""
    spare_passes: int = PASSES
    """How many passes to code beyond the step, in case the cut falls later."""

    @property
    def slope(self) -> float:
        """The squared error that the last byte before the cut removes."""
        return 8 * SLOPE_AT_UNIT_STEP * self.step**2


class Profile(NamedTuple):
    """The tools with which a picture is coded. The default is that of format version 1."""

    key_priors: str = "key"
    detail_priors: str = "detail"
    wavelet: wavelet.Wavelet = wavelet.CDF_97
    """Lossless coding always takes the 5/3."""
    turned: bool = False
    """Whether the picture is turned by 180 degrees first. That shifts the wavelet's grid by a pixel."""
    centred: bool = False
    """Whether a key picture is coded around each plane's mean, with which its first codestream opens.

    Without that, a flat picture that is not mid-grey costs several bits for each approximation coefficient.
    """


class Decoded(NamedTuple):
    picture: Picture
    step: int = 0
    """About the quantiser step that its codestreams reached, in picture units; 0 if that is not known."""


class EmbeddedCodestream(NamedTuple):
    data: bytes
    rd_points: Array
    """Rows of (length, weighted squared error removed by each byte up to it)."""

    def length_at(self, slope: float) -> int:
        """Where PCRD cuts it for this slope."""
        lengths, slopes = self.rd_points.T
        return int(lengths[slopes >= slope].max(initial=0))


@kernel
def _copy_scaled(planes: tuple[Array, ...], values: Array, bands: Array, places: Array, scale: float) -> None:
    """Copy a codestream's subbands from `planes` to the bit-plane coder's `values`, times `scale` and gain.

    `places` has each subband's top, left and gain.
    """
    for n in range(places.shape[0]):
        band = subband_at(bands, n)
        top, left = int(places[n, 0]), int(places[n, 1])
        plane, factor = planes[band.component], np.float32(scale * places[n, 2])
        for y in range(band.rows):
            row = band.start + y * band.stride
            for x in range(band.columns):
                values[row + x] = np.int32(np.float32(plane[top + y, left + x]) * factor)


@inline
def put_coefficient(
    planes: tuple[Array, ...], bands: Array, places: Array, n: int, at: int, value: int
) -> None:
    """Write the coefficient of subband `n` that is `at` a place in the flat layout."""
    band = subband_at(bands, n)
    y, x = divmod(at - band.start, band.stride)
    planes[band.component][int(places[n, 0]) + y, int(places[n, 1]) + x] = value


@kernel
def _dequantise(
    planes: tuple[Array, ...], found: Significant, bands: Array, places: Array, step: float
) -> None:
    n = 0
    for index in range(found.places.shape[0]):
        n = subband_holding(bands, found.places[index], n)
        value = np.int32(np.rint(np.float32(found.values[index]) * np.float32(step / places[n, 2])))
        put_coefficient(planes, bands, places, n, found.places[index], int(value))


def shifted(picture: Picture, means: bytes, sign: int) -> Picture:
    """The picture with its planes' means, as 8-bit levels, added or taken off."""
    if not means:
        return picture
    pairs = zip(picture, itertools.chain(means, itertools.repeat(_MID_GREY)), strict=False)
    return tuple(plane + np.int16(sign * (mean - _MID_GREY) * _LEVEL) for plane, mean in pairs)


_layout = functools.lru_cache(maxsize=12)(SubbandLayout)
"""Coders of one geometry share their layouts, and so their working memory."""


class Texture:
    """The texture coder for one geometry. Any thread may use it."""

    codestream_resolutions: Sequence[Sequence[int]] = [[n] for n in range(RESOLUTIONS)]
    """The resolutions whose subbands each codestream holds."""

    def __init__(self, geometry: Geometry, profile: Profile = Profile()) -> None:
        self.geometry, self.profile = geometry, profile
        self.wavelet = wavelet.LEGALL_53 if geometry.lossless else profile.wavelet
        self.levels = [
            min(max((min(shape) // _SMALLEST_APPROXIMATION).bit_length() - 1, RESOLUTIONS), _MAX_LEVELS)
            for shape in geometry.shapes
        ]
        self.layouts = [
            _layout(tuple(band for resolution in group for band in self._subbands(resolution)))
            for group in self.codestream_resolutions
        ]
        self._places = [np.array([self._place(band) for band in each.subbands]) for each in self.layouts]

    def _gain(self, component: int, level: int, orientation: int) -> float:
        gain = wavelet.gain(self.geometry.shapes[component], level, orientation, self.wavelet)
        if self.geometry.lossless:
            return 2.0 ** max(round(math.log2(gain) + 0.25), 0)
        return gain * (CHROMA_GAIN if component else 1)

    def _subband(self, component: int, level: int, orientation: int) -> Subband:
        (_, rows), (_, columns) = self._extents(component, level, orientation)
        empty = int(math.log2(self._gain(component, level, orientation))) if self.geometry.lossless else 0
        return Subband(component, level, orientation, rows, columns, empty)

    def _subbands(self, resolution: int) -> list[Subband]:
        return [
            self._subband(component, level, orientation)
            for component, depth in enumerate(self.levels)
            for level in ([RESOLUTIONS - resolution] if resolution else range(depth, RESOLUTIONS - 1, -1))
            for orientation in range(level != depth, 4)
        ]

    def _extents(self, component: int, level: int, orientation: int) -> list[tuple[int, int]]:
        axes = zip(self.geometry.shapes[component], (2, 1), strict=True)
        return [wavelet.extent(length, level, orientation & bit > 0) for length, bit in axes]

    def _place(self, band: Subband) -> tuple[int, int, float]:
        (top, _), (left, _) = self._extents(band.component, band.level, band.orientation)
        return top, left, self._gain(band.component, band.level, band.orientation)

    def bands(self, resolution: int) -> Iterator[tuple[int, tuple[slice, slice], float]]:
        """Each subband of a codestream, coarsest first: its component, its slices of the plane, its gain."""
        for band in self.layouts[resolution].subbands:
            top, left, gain = self._place(band)
            yield band.component, (slice(top, top + band.rows), slice(left, left + band.columns)), gain

    @functools.cached_property
    def subband_tables(self) -> tuple[Array, Array]:
        """A row for each subband in both: its component, rows and columns; and its top, left and gain."""
        bands = [(band.component, band.rows, band.columns) for each in self.layouts for band in each.subbands]
        return np.array(bands, np.int64), np.concatenate(self._places)

    def analyse(self, picture: Picture) -> list[Array]:
        pairs = zip(self._turn(picture), self.levels, strict=True)
        return [wavelet.analyse(*pair, self.wavelet) for pair in pairs]

    def synthesise(self, coefficients: Sequence[Array], pool: Pool = SERIAL) -> Picture:
        synthesise = functools.partial(wavelet.synthesise, wavelet=self.wavelet, dtype=np.int16)
        return self._turn(pool.each(synthesise, coefficients, self.levels))

    def _turn(self, picture: Picture) -> Picture:
        return tuple(np.flip(plane).copy() for plane in picture) if self.profile.turned else picture

    def _priors(self, key: bool) -> str:
        return self.profile.key_priors if key else self.profile.detail_priors

    def _quantisation(self, target: Target) -> Quantisation:
        """Choose the thresholds' phase so that a bit plane ends where the cut is expected."""
        if self.geometry.lossless or not target.step:
            return Quantisation()
        step = _PLANE_END * target.step / math.sqrt(target.weight)
        plane, phase = divmod(max(round(PHASES * math.log2(step)), 0), PHASES)
        slope = SLOPE_AT_UNIT_STEP * (step / PHASE_STEPS[phase]) ** 2
        return Quantisation(phase, max(plane * PASSES - target.spare_passes, 0), slope if plane > 1 else 0.0)

    def _encode_codestream(
        self, coefficients: Sequence[Array], number: int, state: BitPlaneState, variant: str, target: Target
    ) -> EmbeddedCodestream:
        quantisation = self._quantisation(target)
        step = PHASE_STEPS[quantisation.phase]
        _copy_scaled(tuple(coefficients), state.values, state.bands, self._places[number], 1 / step)
        data, rd_points = bitplanes.encode(state, variant, quantisation)
        rd_points[:, 1] *= target.weight * step**2
        return EmbeddedCodestream(data, rd_points)

    def encode_resolution(
        self, coefficients: Sequence[Array], resolution: int, key: bool, target: Target
    ) -> EmbeddedCodestream:
        state = self.layouts[resolution].state()
        coded = self._encode_codestream(coefficients, resolution, state, self._priors(key), target)
        if key and not resolution and not coded.data:
            # A zero byte decodes to nothing, and distinguishes a mid-grey key frame from a lost one.
            return EmbeddedCodestream(b"\0", np.array([[1.0, max(target.slope, 1)]]))
        return coded

    def encode(self, picture: Picture, key: bool, target: Target) -> list[EmbeddedCodestream]:
        """The picture's codestreams, coarsest first. A `key` picture is not a prediction error."""
        means = self.means_of(picture, key)
        coefficients = self.analyse(shifted(picture, means, -1))
        if not means:
            return [self.encode_resolution(coefficients, n, key, target) for n in range(RESOLUTIONS)]
        first, *others = (
            self._encode_codestream(coefficients, n, layout.state(), self._priors(key), target)
            for n, layout in enumerate(self.layouts)
        )
        slope = max(target.slope, 1, *first.rd_points[:1, 1])
        rd_points = np.vstack([[len(means), slope], np.add(first.rd_points, (len(means), 0))])
        return [EmbeddedCodestream(means + first.data, rd_points), *others]

    def means_of(self, picture: Picture, key: bool) -> bytes:
        """The mean of each plane as an 8-bit level, if the picture is coded around them."""
        if not (key and self.profile.centred):
            return b""
        levels = (
            round(int(plane.sum(dtype=np.int64)) / plane.size / _LEVEL) + _MID_GREY for plane in picture
        )
        return bytes(min(max(level, 0), 255) for level in levels)

    def means_in(self, codestreams: Sequence[bytes], key: bool) -> bytes:
        """Those that a picture's codestreams open with. Its coefficients leave them out."""
        return codestreams[0][: len(self.levels)] if key and self.profile.centred else b""

    def decode_codestreams(self, codestreams: Sequence[bytes], key: bool) -> tuple[list[Array], list[float]]:
        """The coefficients, and the approximate step that each non-empty codestream reached."""
        coefficients = [np.zeros(shape, np.int32) for shape in self.geometry.shapes]
        reached, rest = [], [codestreams[0][len(self.means_in(codestreams, key)) :], *codestreams[1:]]
        for data, layout, places in zip(rest, self.layouts, self._places, strict=True):
            if data:
                found = bitplanes.decode(layout.state(), self._priors(key), data)
                step, (plane, passes) = PHASE_STEPS[found.phase], divmod(found.left_out, PASSES)
                reached.append(step * (PASSES + passes << plane) / PASSES)
                _dequantise(tuple(coefficients), found, layout.table, places, step)
        return coefficients, reached

    def decode_coefficients(self, codestreams: Sequence[bytes], key: bool) -> list[Array]:
        return self.decode_codestreams(codestreams, key)[0]

    def dering(self, coefficients: Sequence[Array], threshold: float) -> None:
        """Dering, in place, the coefficients of the first components, which were coded to `threshold`."""
        for component, (plane, levels) in enumerate(zip(coefficients, self.levels, strict=False)):
            noise = wavelet.synthesise(plane, levels, self.wavelet, np.int16)
            keep_noise(noise, min(_NOISE_BELOW * threshold / (CHROMA_GAIN if component else 1), 1 << 13))
            remove_noise(plane, wavelet.analyse(noise, levels, self.wavelet), *_NOISE_SHARES)

    def decode(self, codestreams: Sequence[bytes], key: bool, dering: bool = True) -> Picture:
        """The picture from any prefix of each of its codestreams. It is the same on every CPU."""
        return self.decode_with_step(codestreams, key, dering).picture

    def decode_with_step(self, codestreams: Sequence[bytes], key: bool, dering: bool = True) -> Decoded:
        if not any(codestreams):
            return Decoded(self.geometry.blank())
        coefficients, reached = self.decode_codestreams(codestreams, key)
        if dering and reached and not self.geometry.lossless:
            # In a prediction error, deringing chroma too saves only 0.3% of the bits.
            self.dering(coefficients if key else coefficients[:1], min(reached))
        picture = shifted(self.synthesise(coefficients), self.means_in(codestreams, key), 1)
        return Decoded(picture, round(min(reached, default=0)))


@functools.lru_cache(maxsize=16)
def texture_for(geometry: Geometry, profile: Profile = Profile()) -> Texture:
    """A cached coder. Several are kept, as the width of a description may change from one GOP to the next."""
    return Texture(geometry, profile)
