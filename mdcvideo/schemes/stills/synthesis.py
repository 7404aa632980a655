"""`synthesis`: the encoder fits the coefficients to linear decoders (Petrisor 2009, chapter 4)."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.errors import SettingsError
from mdcvideo.jit.pool import Pool
from mdcvideo.media.stills import Image, image_format
from mdcvideo.rate.gop import Gop
from mdcvideo.schemes.options import Allowed, Options, between, one_of, setting
from mdcvideo.schemes.stills.bases import DwtBasis, Shift
from mdcvideo.schemes.stills.partitions import IndexBounds, PartitionCoder, SubbandMap
from mdcvideo.schemes.stills.planes import from_planes, to_planes
from mdcvideo.schemes.stills.proximal import Problem, coupling, subsets
from mdcvideo.schemes.stills.quantiser import BITS, DEAD_ZONE_UNIT, Cells, DeadZoneQuantiser
from mdcvideo.schemes.stills.scheme import DEFAULT_LEVELS, FLAGS, Erasure, ImageScheme, check_size
from mdcvideo.schemes.stills.step_search import MAX_CODE, code_step, fit, initial_code
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import LETTERS, Packet
from mdcvideo.stream.parameters import Parameters, parameter
from mdcvideo.temporal.plan import MAX_LEVELS

_SHIFTS = (Shift(0, 0), Shift(1, 1), Shift(1, 0))
_THESIS_WEIGHTS = {2: (0.1, 0.1, 0.8), 3: (0.0048,) * 3 + (0.0618,) * 3 + (0.8,)}
"""By the number of descriptions: the weight of each subset's distortion (section 4.4)."""
_DEAD_ZONES = {"synthesis": 1.1, "analysis": 1.3}
"""Narrower for `synthesis`, whose proximal steps already zero small coefficients. Tuned on Barbara."""
_SPARSITIES = (0.25, 0.5, 1)
"""The factors on the Lagrangian that are tried by default. Tuned on Barbara."""
_LEAST_SCALE = 0.25
"""The least scale of a subband's generalised Gaussian, in steps. Tuned on Barbara."""
_WIDEST_CELL = 2.5
"""In steps. A wider quantisation cell must come from a truncated codestream."""
_CONCEALMENT_ROUNDS = 4


def _parse_weights(value: object, name: str) -> tuple[float, ...]:
    items = value if isinstance(value, list | tuple) else str(value).split(",")
    return tuple(between(0, 1e6).parse(item, name) for item in items)


@dataclass(frozen=True)
class SynthesisSettings:
    frame: str = setting("synthesis", one_of("synthesis", "analysis"), "analysis is the baseline: no search")
    weights: tuple[float, ...] | None = setting(
        None, Allowed("W,W,...", _parse_weights), "of the subsets A,B,AB or A,B,C,AB,AC,BC,ABC"
    )
    sparsity: float | None = setting(None, between(0, 16), "the weight of rate; auto tries several")
    iterations: int = setting(20, between(1, 1000, whole=True), "proximal steps for each sparsity")
    dead_zone: float | None = setting(None, between(1, 2), "the details' cell around zero, in steps")


@dataclass(frozen=True, kw_only=True)
class SynthesisParameters(Parameters):
    levels: int = parameter(range(1, MAX_LEVELS + 1))
    dead_zone: int = parameter(range(DEAD_ZONE_UNIT + 1))
    step_code: int = parameter(range(MAX_CODE + 1))


class _UnionOfBases:
    """A basis for each description. Their coefficients are one vector, in the descriptions' order."""

    def __init__(self, header: Header, pool: Pool) -> None:
        stored = SynthesisParameters.of(header)
        shape, planes = header.format.shapes[0], len(header.format.shapes)
        finer = (Shift(),) * (stored.levels - 1)
        self.bases = [DwtBasis(shape, (shift, *finer)) for shift in _SHIFTS[: header.descriptions]]
        self.shape = (len(self.bases), *shape)
        numbers = np.arange(math.prod(self.shape), dtype=np.int32).reshape(self.shape)
        maps = [
            [SubbandMap(*subband, positions[basis.area(*subband)]) for subband in basis.subbands()]
            for basis, positions in zip(self.bases, numbers, strict=True)
        ]
        self.coder = PartitionCoder(maps, planes, 0, pool)
        self.dead_zones = np.full(numbers.size, 1 + stored.dead_zone / DEAD_ZONE_UNIT, np.float32)
        for approximation, *_ in maps:
            self.dead_zones[approximation.positions] = 1

    def quantiser(self, code: int) -> DeadZoneQuantiser:
        return DeadZoneQuantiser(code_step(code), self.dead_zones)

    def _mean(self, descriptions: Sequence[int], coefficients: Array) -> Array:
        """The linear decoder of a subset (eq. 4.32)."""
        pictures = [self.bases[each].synthesise(coefficients[each]) for each in descriptions]
        return np.asarray(np.mean(pictures, axis=0))

    def plane(self, cells: Cells, step: float) -> Array:
        """Decode one plane. A truncated description's unknown coefficients come from the others' picture."""
        low, high, points = (each.reshape(self.shape) for each in cells)
        unknown = high - low > _WIDEST_CELL * step
        arrived = [each for each in range(len(self.bases)) if np.isfinite(low[each]).any()] or [0]
        plane = self._mean([each for each in arrived if not unknown[each].any()] or arrived, points)
        damaged = [each for each in arrived if unknown[each].any() and len(arrived) > 1]
        for _ in range(_CONCEALMENT_ROUNDS if damaged else 0):
            for each in damaged:
                estimate = self.bases[each].analyse(plane).clip(low[each], high[each])
                np.copyto(points[each], estimate, where=unknown[each])
            plane = self._mean(arrived, points)
        return plane


class _SynthesisEncoder:
    def __init__(self, image: Image, header: Header, weights: Sequence[float], pool: Pool) -> None:
        self.header, self.pool = header, pool
        self.frame = _UnionOfBases(header, pool)
        self.coupling = coupling(header.descriptions, weights)
        planes = to_planes(image, BITS, np.float32)
        self.problems = [Problem(plane, self.frame.bases, self.coupling) for plane in planes]

    def _indices(self, code: int) -> Array:
        vectors = np.array([problem.coefficients for problem in self.problems])
        return self.frame.quantiser(code).indices(vectors.reshape(len(vectors), -1))

    def code(self, code: int) -> tuple[Header, Gop]:
        parameters = replace(SynthesisParameters.of(self.header), step_code=code)
        header = replace(self.header, parameters=parameters.packed())
        return header, self.frame.coder.encode(self._indices(code))

    def distortion(self, code: int) -> float:
        """The weighted distortion of eq. 4.7, after quantisation at a step code."""
        indices = self._indices(code).astype(np.float32)
        points = self.frame.quantiser(code).cells(IndexBounds(indices, indices)).point
        pairs = zip(self.problems, points.reshape(-1, *self.frame.shape), strict=True)
        return sum(problem.distortion(list(each)) for problem, each in pairs)

    def solve(self, code: int, sparsity: float, iterations: int) -> None:
        """Run the proximal iterations. A sparsity of 1 gives the high-rate Lagrangian of this step."""
        step = code_step(code)
        lagrangian = sparsity * float(self.coupling.diagonal().mean()) * step**2 / 6

        def descend(problem: Problem) -> None:
            problem.fit_priors(_LEAST_SCALE * step)
            for _ in range(iterations):
                problem.iterate(lagrangian)

        list(self.pool.results(self.pool.submit(descend, problem) for problem in self.problems))


def _sparsities(settings: SynthesisSettings, options: Options) -> Sequence[float]:
    """The sparsities to try. Their distortions are comparable only at one size, so several need `--bpp`."""
    if settings.sparsity is not None:
        return [settings.sparsity]
    return _SPARSITIES if options.bitrate else _SPARSITIES[1:2]


class SynthesisScheme(ImageScheme):
    parameters = SynthesisParameters
    working_bytes = 160

    def check(self, options: Options) -> Any:
        settings: SynthesisSettings = super().check(options)
        count = options.descriptions or self.descriptions[0]
        if settings.weights is None:
            return replace(settings, weights=_THESIS_WEIGHTS[count])
        if len(settings.weights) != len(subsets(count)) or not any(settings.weights):
            names = ",".join("".join(LETTERS[each] for each in subset) for subset in subsets(count))
            raise SettingsError(f"--set weights needs a number for each of {names}, and not all zero")
        return settings

    def encode(self, image: Image, options: Options, pool: Pool) -> list[Packet]:
        settings: SynthesisSettings = self.check(options)
        assert settings.weights
        dead_zone = round(((settings.dead_zone or _DEAD_ZONES[settings.frame]) - 1) * DEAD_ZONE_UNIT)
        count = options.descriptions or self.descriptions[0]
        levels = options.levels or DEFAULT_LEVELS
        parameters = SynthesisParameters(levels=levels, dead_zone=dead_zone, step_code=MAX_CODE)
        header = Header(self.code, image_format(image), 1, count, 1, parameters.packed())
        check_size(header, options)
        encoder = _SynthesisEncoder(image, header, settings.weights, pool)
        samples = count * math.prod(image.shape[:2])
        code, packets = fit(encoder.code, initial_code(options, samples), options)
        if settings.frame == "analysis":
            return packets
        outcomes, latest = [], code
        for sparsity in _sparsities(settings, options):
            encoder.solve(code, sparsity, settings.iterations)
            latest, packets = fit(encoder.code, latest, options)
            outcomes.append((encoder.distortion(latest), packets))
        return min(outcomes, key=lambda outcome: outcome[0])[1]

    def decode(self, depacketiser: Depacketiser, pool: Pool, erasure: Erasure) -> Image:
        code = SynthesisParameters.of(depacketiser.header).step_code
        frame = _UnionOfBases(depacketiser.header, pool)
        format, step = depacketiser.header.format, code_step(code)
        known = frame.coder.decode(depacketiser.codestreams(0), math.prod(frame.shape))
        cells = frame.quantiser(code).cells(known)
        tasks = (pool.submit(frame.plane, cells.plane(each), step) for each in range(len(format.shapes)))
        return from_planes(list(pool.results(tasks)), BITS, format)


_SUMMARY = "two or three shifted bases, fitted together; linear decoders (Petrisor, ch. 4)"
SCHEMES = (SynthesisScheme("synthesis", _SUMMARY, SynthesisSettings, FLAGS, range(2, len(_SHIFTS) + 1)),)
