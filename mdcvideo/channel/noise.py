"""Bit-error models of a radio path: a two-state Markov chain, and Rayleigh fading (Jakes's model)."""

from __future__ import annotations

import hashlib
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from mdcvideo.errors import SettingsError
from mdcvideo.schemes.options import between, one_of, parse_assignments, parse_table, setting

Times = NDArray[np.float64]
Noise = Callable[[Times], NDArray[np.bool_]]
"""Whether each bit is flipped, given the bits' send times in seconds, in increasing order."""

CODES = 50, 64, 78, 127
"""k of each BCH(127, k) code, from the strongest to no code at all."""
_CODES = one_of(*CODES, aliases={"off": 127, "none": 127})
_PROBABILITY = between(0, 1)
_OSCILLATORS = 32
_SAMPLES_PER_CYCLE = 32
_SAMPLES_AT_ONCE = 1 << 14


def _generators(seed: int, path: int) -> list[np.random.Generator]:
    """Separate generators for a path's state and its bits, so that every stream meets the same fades."""
    return np.random.default_rng(list(hashlib.sha256(f"{seed} {path}".encode()).digest())).spawn(2)


@dataclass(frozen=True)
class BitErrorModel(ABC):
    """The `--set` keys of `mdc channel`."""

    vital: int = setting(64, _CODES, "k of the BCH(127, k) code for the header and the base layer")
    texture: int | None = setting(None, _CODES, "k for all other packets (default: 78)")
    kbps: float | None = setting(None, between(0, 1e8), "total rate that picks k, in place of texture")
    interleave: float = setting(0.0, between(0, 2), "seconds that the block interleaver spans")

    def __post_init__(self) -> None:
        if self.texture and self.kbps is not None:
            raise SettingsError("--set texture and --set kbps exclude each other; give one")

    @abstractmethod
    def noise(self, seed: int, path: int, fps: float) -> Noise: ...


@dataclass(frozen=True)
class Markov(BitErrorModel):
    """The state may change at the start of each frame (Tang and Zakhor 2001, section 4.1)."""

    good: float = setting(0.001, _PROBABILITY, "bit error rate in the good state")
    bad: float = setting(0.1, _PROBABILITY, "bit error rate in the bad state")
    p1: float = setting(0.05, _PROBABILITY, "probability that a good frame is followed by a bad one")
    p2: float = setting(0.05, _PROBABILITY, "probability that a bad frame is followed by a good one")
    start: str = setting("random", one_of("random", "good"), "the first frame's state")

    def noise(self, seed: int, path: int, fps: float) -> Noise:
        states, bits = _generators(seed, path)
        frame = 0
        is_bad = states.random() * (self.p1 + self.p2) < self.p1 and self.start == "random"

        def flips(times: Times) -> NDArray[np.bool_]:
            nonlocal frame, is_bad
            frames, places = np.unique((times * fps).astype(np.int64), return_inverse=True)
            rates = []
            for wanted in frames.tolist():
                while frame < wanted:
                    frame += 1
                    is_bad = is_bad ^ (states.random() < (self.p2 if is_bad else self.p1))
                rates.append(self.bad if is_bad else self.good)
            return np.asarray(bits.random(len(times)) < np.array(rates)[places])

        return flips


def jakes(doppler: float, rng: np.random.Generator) -> Callable[[Times], NDArray[np.complex128]]:
    """Jakes's model: a complex gain of mean power 1, as a sum of sinusoids with random phases.

    `doppler` is the largest Doppler shift, in Hz. Closely spaced times are interpolated from a coarser grid.
    """
    angles = np.pi * (np.arange(_OSCILLATORS) + rng.uniform(0.1, 0.4)) / _OSCILLATORS
    speeds = 2 * np.pi * doppler * np.cos(angles)
    phases = rng.uniform(0, 2 * np.pi, _OSCILLATORS)

    def exactly(times: Times) -> NDArray[np.complex128]:
        parts = np.array_split(times, len(times) // _SAMPLES_AT_ONCE + 1)
        sums = [np.exp(1j * (np.outer(part, speeds) + phases)).sum(axis=1) for part in parts]
        return np.asarray(np.concatenate(sums) / math.sqrt(_OSCILLATORS))

    def gains(times: Times) -> NDArray[np.complex128]:
        samples = math.ceil((times[-1] - times[0]) * doppler * _SAMPLES_PER_CYCLE) + 2
        if samples >= len(times):
            return exactly(times)
        grid = np.linspace(times[0], times[-1], samples)
        return np.asarray(np.interp(times, grid, exactly(grid)))

    return gains


@dataclass(frozen=True)
class Rayleigh(BitErrorModel):
    """Coherent BPSK with hard decisions, under flat fading and white noise (section 4.2)."""

    snr: float = setting(15.0, between(-20, 100), "mean Eb/N0 of a channel bit, in dB")
    doppler: float = setting(1.0, between(0, 1e5), "Doppler frequency of path A, in Hz")
    carrier_ratio: float = setting(
        2.0, between(0.01, 100), "carrier (and Doppler) frequency of paths B, D, F and H over the others'"
    )

    def noise(self, seed: int, path: int, fps: float) -> Noise:
        fades, bits = _generators(seed, path)
        gains = jakes(self.doppler * self.carrier_ratio ** (path % 2), fades)
        amplitude = math.sqrt(2 * 10 ** (self.snr / 10))
        return lambda times: amplitude * np.abs(gains(times)) + bits.standard_normal(len(times)) < 0


MODELS: dict[str, type[BitErrorModel]] = {"markov": Markov, "rayleigh": Rayleigh}


def parse_model(name: str | None, settings: object) -> BitErrorModel | None:
    """From `--model` and `--set`, as people type them."""
    if name is None:
        if settings:
            raise SettingsError(f"--set needs a --model: {' or '.join(MODELS)}")
        return None
    name = one_of(*MODELS).parse(name, "--model")
    values = parse_assignments(settings or {})
    return parse_table(MODELS[name], values, f"--set key of model {name}:", "--set ")
