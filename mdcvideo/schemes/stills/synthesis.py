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
from mdcvideo.schemes.stills.bases import Basis, Shift
from mdcvideo.schemes.stills.planes import from_planes, to_planes
from mdcvideo.schemes.stills.proximal import Problem, coupling, subsets
from mdcvideo.schemes.stills.quantiser import BITS, MAX_CODE, Cells, Quantiser, code_step, first_code, fit
from mdcvideo.schemes.stills.scheme import DEFAULT_LEVELS, Erasure, ImageScheme, check_size
from mdcvideo.schemes.stills.strands import Indices, Part, Strands
from mdcvideo.stream.depacketiser import Depacketiser
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import LETTERS, Packet
from mdcvideo.temporal.plan import MAX_LEVELS

_SHIFTS = (Shift(0, 0), Shift(1, 1), Shift(1, 0))
_THESIS_WEIGHTS = {2: (0.1, 0.1, 0.8), 3: (0.0048,) * 3 + (0.0618,) * 3 + (0.8,)}
"""Section 4.4."""
_DEAD_ZONE_UNIT = 20
_DEAD_ZONES = {"synthesis": 1.1, "analysis": 1.3}
"""The proximal steps already pull small coefficients to zero. Tuned, like the next two, on Barbara."""
_SPARSITIES = (0.25, 0.5, 1)
_LEAST_SCALE = 0.25
_WIDEST_CELL = 2.5
"""In steps. A wider one comes from a codestream that was cut short."""
_MENDING_ROUNDS = 4


def _parse_weights(value: object, name: str) -> tuple[float, ...]:
    items = value if isinstance(value, list | tuple) else str(value).split(",")
    return tuple(between(0, 1e6).parse(item, name) for item in items)


@dataclass(frozen=True)
class Settings:
    frame: str = setting("synthesis", one_of("synthesis", "analysis"), "analysis is the baseline: no search")
    weights: tuple[float, ...] | None = setting(
        None, Allowed("W,W,...", _parse_weights), "of the subsets A,B,AB or A,B,C,AB,AC,BC,ABC"
    )
    sparsity: float | None = setting(None, between(0, 16), "the price of rate; auto tries several")
    iterations: int = setting(20, between(1, 1000, whole=True), "proximal steps for each price")
    dead_zone: float | None = setting(None, between(1, 2), "the details' cell around zero, in steps")


class _Frame:
    """A basis for each description. Their coefficients are one vector, in the descriptions' order."""

    def __init__(self, header: Header, pool: Pool) -> None:
        finer_levels, dead_zone, _ = header.parameters
        shape = header.format.shapes[0]
        planes = len(header.format.shapes)
        self.bases = [
            Basis(shape, (shift, *[Shift()] * finer_levels)) for shift in _SHIFTS[: header.descriptions]
        ]
        self.shape = (len(self.bases), *shape)
        numbers = np.arange(math.prod(self.shape), dtype=np.int32).reshape(self.shape)
        parts = [
            [Part(*subband, places[basis.area(*subband)]) for subband in basis.subbands()]
            for basis, places in zip(self.bases, numbers, strict=True)
        ]
        self.strands = Strands(parts, planes, 0, pool)
        self.dead_zones = np.full(numbers.size, 1 + dead_zone / _DEAD_ZONE_UNIT, np.float32)
        for approximation, *_ in parts:
            self.dead_zones[approximation.places] = 1

    def quantiser(self, code: int) -> Quantiser:
        return Quantiser(code_step(code), self.dead_zones)

    def _mean(self, descriptions: Sequence[int], coefficients: Array) -> Array:
        """The linear decoder of a subset (eq. 4.32)."""
        return np.asarray(
            np.mean([self.bases[each].synthesise(coefficients[each]) for each in descriptions], axis=0)
        )

    def plane(self, cells: Cells, step: float) -> Array:
        """Where a description was cut short, what it lacks is taken from the picture of the others."""
        low, high, points = (each.reshape(self.shape) for each in cells)
        vague = high - low > _WIDEST_CELL * step
        arrived = [each for each in range(len(self.bases)) if np.isfinite(low[each]).any()] or [0]
        plane = self._mean([each for each in arrived if not vague[each].any()] or arrived, points)
        damaged = [each for each in arrived if vague[each].any() and len(arrived) > 1]
        for _ in range(_MENDING_ROUNDS if damaged else 0):
            for each in damaged:
                guess = self.bases[each].analyse(plane).clip(low[each], high[each])
                np.copyto(points[each], guess, where=vague[each])
            plane = self._mean(arrived, points)
        return plane


class _Encoder:
    def __init__(self, image: Image, header: Header, weights: Sequence[float], pool: Pool) -> None:
        self.header = header
        self.pool = pool
        self.frame = _Frame(header, pool)
        self.coupling = coupling(header.descriptions, weights)
        self.problems = [
            Problem(plane, self.frame.bases, self.coupling) for plane in to_planes(image, BITS, np.float32)
        ]

    def _indices(self, code: int) -> Array:
        vectors = np.array([problem.coefficients for problem in self.problems]).reshape(
            len(self.problems), -1
        )
        return self.frame.quantiser(code).indices(vectors)

    def code(self, code: int) -> tuple[Header, Gop]:
        header = replace(self.header, parameters=(*self.header.parameters[:-1], code))
        return header, self.frame.strands.encode(self._indices(code))

    def distortion(self, code: int) -> float:
        """That of eq. 4.7, after quantisation."""
        indices = self._indices(code).astype(np.float32)
        points = (
            self.frame.quantiser(code).cells(Indices(indices, indices)).point.reshape(-1, *self.frame.shape)
        )
        return sum(
            problem.distortion(list(each)) for problem, each in zip(self.problems, points, strict=True)
        )

    def solve(self, code: int, sparsity: float, iterations: int) -> None:
        """At a sparsity of 1, rate has the price that a fine quantiser of this step puts on it."""
        step = code_step(code)
        price = sparsity * float(self.coupling.diagonal().mean()) * step**2 / 6

        def descend(problem: Problem) -> None:
            problem.fit_laws(_LEAST_SCALE * step)
            for _ in range(iterations):
                problem.iterate(price)

        list(self.pool.results(self.pool.submit(descend, problem) for problem in self.problems))


def _sparsities(settings: Settings, options: Options) -> Sequence[float]:
    """Several can be compared only where they come to the same size."""
    if settings.sparsity is not None:
        return [settings.sparsity]
    return _SPARSITIES if options.bitrate else _SPARSITIES[1:2]


class Synthesis(ImageScheme):
    working_bytes = 160

    def check(self, options: Options) -> Any:
        settings: Settings = super().check(options)
        count = options.descriptions or self.descriptions[0]
        if settings.weights is None:
            return replace(settings, weights=_THESIS_WEIGHTS[count])
        if len(settings.weights) != len(subsets(count)) or not any(settings.weights):
            names = ",".join("".join(LETTERS[each] for each in subset) for subset in subsets(count))
            raise SettingsError(f"--set weights needs a number for each of {names}, and not all zero")
        return settings

    def encode(self, image: Image, options: Options, pool: Pool) -> list[Packet]:
        settings: Settings = self.check(options)
        assert settings.weights
        dead_zone = round(((settings.dead_zone or _DEAD_ZONES[settings.frame]) - 1) * _DEAD_ZONE_UNIT)
        count = options.descriptions or self.descriptions[0]
        levels = options.levels or DEFAULT_LEVELS
        header = Header(self.code, image_format(image), 1, count, 1, (levels - 1, dead_zone, MAX_CODE))
        check_size(header, options)
        encoder = _Encoder(image, header, settings.weights, pool)
        code, packets = fit(encoder.code, first_code(options, count * len(image) * image.shape[1]), options)
        if settings.frame == "analysis":
            return packets
        outcomes, latest = [], code
        for sparsity in _sparsities(settings, options):
            encoder.solve(code, sparsity, settings.iterations)
            latest, packets = fit(encoder.code, latest, options)
            outcomes.append((encoder.distortion(latest), packets))
        return min(outcomes, key=lambda outcome: outcome[0])[1]

    def decode(self, depacketiser: Depacketiser, pool: Pool, erasure: Erasure) -> Image:
        *_, code = depacketiser.header.checked_parameters(MAX_LEVELS - 1, _DEAD_ZONE_UNIT, MAX_CODE)
        frame = _Frame(depacketiser.header, pool)
        format = depacketiser.header.format
        cells = frame.quantiser(code).cells(
            frame.strands.decode(depacketiser.codestreams(0), math.prod(frame.shape))
        )
        tasks = (
            pool.submit(frame.plane, cells.plane(each), code_step(code)) for each in range(len(format.shapes))
        )
        return from_planes(list(pool.results(tasks)), BITS, format)


SCHEMES = (
    Synthesis(
        "synthesis",
        19,
        "two or three shifted bases, fitted together; linear decoders (Petrisor, ch. 4)",
        Settings,
        frozenset({"quality", "levels"}),
        range(2, len(_SHIFTS) + 1),
    ),
)
