"""`shifted`: two descriptions from a wavelet frame of low redundancy (Petrisor 2009, chapter 3)."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.errors import SettingsError
from mdcvideo.jit.pool import Pool
from mdcvideo.media.stills import Image, image_format
from mdcvideo.rate.gop import Gop
from mdcvideo.schemes.options import SWITCH, Options, between, one_of, setting
from mdcvideo.schemes.stills.bases import SHIFTS
from mdcvideo.schemes.stills.estimates import ESTIMATES, WEIGHT_COUNTS, first_estimate, fitted_weights
from mdcvideo.schemes.stills.frame import CRITICAL_ROWS, SOURCES, Choice, ShiftedFrame, noise_gain
from mdcvideo.schemes.stills.partitions import MAX_PARTITION_BITS, IndexBounds, PartitionCoder
from mdcvideo.schemes.stills.planes import from_planes, to_planes
from mdcvideo.schemes.stills.projection import Constraints, project
from mdcvideo.schemes.stills.quantiser import BITS, DEAD_ZONE_UNIT, Cells, DeadZoneQuantiser
from mdcvideo.schemes.stills.scheme import DEFAULT_LEVELS, FLAGS, Erasure, ImageScheme, check_size
from mdcvideo.schemes.stills.step_search import MAX_CODE, code_step, fit, initial_code, step_code
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet
from mdcvideo.stream.parameters import NO_YES, Parameters, parameter
from mdcvideo.temporal.plan import MAX_LEVELS

_MAX_ITERATIONS = 200
_AUTO_PARTITION_BITS = 4
"""By default a description has about one partition for each packet, and at most 2 ** this many."""
_PARTITION_COUNTS = [1 << bits for bits in range(MAX_PARTITION_BITS + 1)]
_WEIGHT_UNIT, _MAX_WEIGHT = 1 << 14, 2
"""A header stores an estimate's weight w as (w + _MAX_WEIGHT) x _WEIGHT_UNIT."""
_BALANCED = {
    "1,0": ("shifted", "plain", "shifted"),
    "0,1": ("plain", "shifted", "shifted"),
    "1,1": ("plain",) * 3,
}
"""The default dh, dv and dd for each shift. The first is the thesis's Scheme 1, the last its Scheme 2."""


@dataclass(frozen=True)
class ShiftedSettings:
    shift: str = setting("1,0", one_of(*SHIFTS), "of the second basis, across and down")
    dh: str | None = setting(None, one_of(*SOURCES), "basis of the coarsest detail that is high-pass down")
    dv: str | None = setting(None, one_of(*SOURCES), "likewise, high-pass across")
    dd: str | None = setting(None, one_of(*SOURCES), "likewise, diagonal")
    step: float | None = setting(None, between(0.001, 4096), "the step in 8-bit levels, in place of a rate")
    dead_zone: float = setting(1.4, between(1, 2), "the details' cell around zero, in steps")
    offset: bool = setting(False, SWITCH, "move the cells of B's approximation by half a step")
    strands: int | None = setting(None, one_of(*_PARTITION_COUNTS), "independent partitions in a description")
    estimate: str = setting("dual", one_of(*ESTIMATES), "where the decoder's projections start")
    iterations: int = setting(30, between(0, _MAX_ITERATIONS, whole=True), "of the decoder's projections")

    @property
    def choice(self) -> Choice:
        given = zip((self.dh, self.dv, self.dd), _BALANCED[self.shift], strict=True)
        return Choice(SHIFTS[self.shift], *(source or default for source, default in given))


@dataclass(frozen=True, kw_only=True)
class ShiftedParameters(Parameters):
    levels: int = parameter(range(1, MAX_LEVELS + 1))
    shift: str = parameter(list(SHIFTS))
    dh: str = parameter(list(SOURCES))
    dv: str = parameter(list(SOURCES))
    dd: str = parameter(list(SOURCES))
    partition_bits: int = parameter(range(MAX_PARTITION_BITS + 1))
    step_code: int = parameter(range(MAX_CODE + 1))
    dead_zone: int = parameter(range(DEAD_ZONE_UNIT + 1))
    offset: bool = parameter(NO_YES)
    estimate: str = parameter(ESTIMATES)
    iterations: int = parameter(range(_MAX_ITERATIONS + 1))
    weights: tuple[int, ...] = parameter(
        range(2 * _MAX_WEIGHT * _WEIGHT_UNIT + 1), count=lambda found: WEIGHT_COUNTS.get(found["estimate"], 0)
    )

    @classmethod
    def first(cls, settings: ShiftedSettings, levels: int) -> ShiftedParameters:
        """With one partition, and the step code that takes the most header bits, until those are chosen."""
        _, dh, dv, dd = settings.choice
        return cls(
            levels=levels,
            shift=settings.shift,
            dh=dh,
            dv=dv,
            dd=dd,
            step_code=MAX_CODE,
            dead_zone=round((settings.dead_zone - 1) * DEAD_ZONE_UNIT),
            offset=settings.offset,
            estimate=settings.estimate,
            iterations=settings.iterations,
            weights=(_WEIGHT_UNIT,) * WEIGHT_COUNTS.get(settings.estimate, 0),
        )

    def frame(self, shape: tuple[int, int]) -> ShiftedFrame:
        return ShiftedFrame(shape, self.levels, Choice(SHIFTS[self.shift], self.dh, self.dv, self.dd))

    def quantiser(self, frame: ShiftedFrame) -> DeadZoneQuantiser:
        dead_zone = np.full(frame.size, 1 + self.dead_zone / DEAD_ZONE_UNIT, np.float32)
        offset = np.zeros(frame.size, np.float32)
        dead_zone[frame.subband(0, 0)] = dead_zone[frame.subband(1, 0)] = 1
        offset[frame.subband(1, 0)] = self.offset / 2
        return DeadZoneQuantiser(code_step(self.step_code), dead_zone, offset)

    def coder(self, frame: ShiftedFrame, planes: int, pool: Pool) -> PartitionCoder:
        return PartitionCoder([frame.subband_maps(n) for n in (0, 1)], planes, self.partition_bits, pool)


class _ShiftedEncoder:
    def __init__(self, image: Image, header: Header, pool: Pool) -> None:
        self.header, self.pool = header, pool
        self.parameters = ShiftedParameters.of(header)
        self.planes = to_planes(image, BITS, np.float32)
        self.frame = self.parameters.frame(header.format.shapes[0])
        self.coefficients = np.stack([self.frame.analyse(plane) for plane in self.planes])
        self.set_partitions(0)

    def set_partitions(self, partition_bits: int) -> None:
        self.parameters = replace(self.parameters, partition_bits=partition_bits)
        self.coder = self.parameters.coder(self.frame, len(self.planes), self.pool)

    def _weights(self, quantiser: DeadZoneQuantiser, luma: Array) -> list[int]:
        """The estimate's weights, if it has any: fitted to the luma indices, and coded for the header."""
        if (estimate := self.parameters.estimate) not in WEIGHT_COUNTS:
            return []
        sent = np.zeros(self.frame.size + 1, bool)
        for part in self.frame.subband_maps(0) + self.frame.subband_maps(1):
            sent[part.positions] = True
        points = quantiser.cells(IndexBounds(luma, luma)).point * sent[:-1]
        fitted = fitted_weights(self.frame, estimate, points, self.planes[0])
        weights = np.clip(fitted, -_MAX_WEIGHT, _MAX_WEIGHT).tolist()
        return [round((weight + _MAX_WEIGHT) * _WEIGHT_UNIT) for weight in weights]

    def code(self, step_code: int) -> tuple[Header, Gop]:
        parameters = replace(self.parameters, step_code=step_code)
        quantiser = parameters.quantiser(self.frame)
        indices = quantiser.indices(self.coefficients)
        parameters = replace(parameters, weights=tuple(self._weights(quantiser, indices[0])))
        header = replace(self.header, parameters=parameters.packed())
        return header, self.coder.encode(indices)


class ShiftedDecoder(NamedTuple):
    """The quantisation cells that arrived, and what is needed to reconstruct planes from them."""

    parameters: ShiftedParameters
    weights: list[float]
    frame: ShiftedFrame
    cells: Cells
    highest: float
    """The largest sample value, on the scale of `plane`."""

    @classmethod
    def of(cls, depacketiser: Depacketiser, pool: Pool, erasure: Erasure) -> ShiftedDecoder:
        header, format = depacketiser.header, depacketiser.header.format
        parameters = ShiftedParameters.of(header)
        frame = parameters.frame(format.shapes[0])
        coder = parameters.coder(frame, len(format.shapes), pool)
        known = coder.decode(depacketiser.codestreams(0), frame.size)
        if erasure.chance:
            random = np.random.default_rng(erasure.seed)
            erased = random.random(known.least.shape, np.float32) < erasure.chance
            known.least[erased], known.most[erased] = -np.inf, np.inf
        weights = [number / _WEIGHT_UNIT - _MAX_WEIGHT for number in parameters.weights]
        highest = (1 << BITS - 1) - 2.0 ** (BITS - format.depth)
        return cls(parameters, weights, frame, parameters.quantiser(frame).cells(known), highest)

    def plane(self, index: int) -> Array:
        """Reconstruct one plane, in 8-bit levels around zero and before any rounding."""
        parameters, cells = self.parameters, self.cells.plane(index)
        step = code_step(parameters.step_code)
        estimate = parameters.estimate
        start = first_estimate(self.frame, cells, step, estimate, self.weights)
        constraints = Constraints(self.frame, cells, -(1 << BITS - 1), self.highest)
        return project(start, constraints, parameters.iterations)


def _in_words(choice: Choice) -> str:
    shift, dh, dv, dd = choice
    return f"shift {shift.across},{shift.down} with dh={dh}, dv={dv}, dd={dd}"


class Shifted(ImageScheme):
    parameters = ShiftedParameters
    working_bytes = 80
    erasable = True

    def check(self, options: Options) -> Any:
        settings: ShiftedSettings = super().check(options)
        if settings.step and (options.bitrate or options.quality is not None):
            raise SettingsError("--set step takes the place of --bpp and --quality; give one")
        if math.isinf(noise_gain(settings.choice.shift, settings.choice.rows())):
            advice = "leave dh, dv and dd out, or choose others"
            raise SettingsError(f"{_in_words(settings.choice)} cannot be inverted; {advice}")
        return settings

    def notes(self, options: Options) -> list[str]:
        choice = self.check(options).choice
        gain, critical = (noise_gain(choice.shift, rows) for rows in (choice.rows(), CRITICAL_ROWS))
        return [f"{_in_words(choice)}: noise gain {gain:.3f}, against {critical:.3f} for one basis"]

    def encode(self, image: Image, options: Options, pool: Pool) -> list[Packet]:
        settings: ShiftedSettings = self.check(options)
        parameters = ShiftedParameters.first(settings, options.levels or DEFAULT_LEVELS)
        header = Header(self.code, image_format(image), 1, 2, 1, parameters.packed())
        check_size(header, options)
        encoder = _ShiftedEncoder(image, header, pool)
        samples = math.prod(image.shape[:2])
        code = step_code(settings.step) if settings.step else initial_code(options, samples)
        if settings.strands:
            encoder.set_partitions(settings.strands.bit_length() - 1)
        else:
            size = 125 * options.bitrate if options.bitrate else encoder.code(code)[1].curve.total
            packets_each = size / 2 / options.mtu
            encoder.set_partitions(min(max(round(math.log2(packets_each)), 0), _AUTO_PARTITION_BITS))
        return fit(encoder.code, code, options)[1]

    def decode(self, depacketiser: Depacketiser, pool: Pool, erasure: Erasure) -> Image:
        decoder = ShiftedDecoder.of(depacketiser, pool, erasure)
        format = depacketiser.header.format
        planes = pool.results(pool.submit(decoder.plane, index) for index in range(len(format.shapes)))
        return from_planes(list(planes), BITS, format)


_SUMMARY = "a second, shifted approximation; decoded by projections (Petrisor, ch. 3)"
SCHEMES = (Shifted("shifted", _SUMMARY, ShiftedSettings, FLAGS),)
