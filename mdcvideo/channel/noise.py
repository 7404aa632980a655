"""Which bits a radio path flips: a two-state Markov chain, or Rayleigh fading."""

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
"""Whether each bit is flipped, given the rising times in seconds at which they are sent."""

CODES = 50, 64, 78, 127
"""The message bits of a word of 127, from the strongest code to none."""
_CODES = one_of(*CODES, aliases={"off": 127, "none": 127})
_CHANCE = between(0, 1)
_OSCILLATORS = 32
_SAMPLES_A_CYCLE = 32
_SAMPLES_AT_ONCE = 1 << 14


def _generators(seed: int, path: int) -> list[np.random.Generator]:
    """For the path's state and for its bits: with one seed, every stream meets the same fades."""
    return np.random.default_rng(list(hashlib.sha256(f"{seed} {path}".encode()).digest())).spawn(2)


@dataclass(frozen=True)
class Model(ABC):
    """The `--set` keys of `mdc channel`."""

    vital: int = setting(64, _CODES, "k of the BCH(127, k) code for headers, motion and intra frames")
    texture: int | None = setting(None, _CODES, "likewise for all other packets; by default 78")
    kbps: float | None = setting(
        None, between(0, 1e8), "or the strongest such code that fits this total rate"
    )
    interleave: float = setting(0.0, between(0, 2), "seconds that the block interleaver spans")

    def __post_init__(self) -> None:
        if self.texture and self.kbps is not None:
            raise SettingsError("--set texture and --set kbps exclude each other; give one")

    @abstractmethod
    def noise(self, seed: int, path: int, fps: float) -> Noise: ...


@dataclass(frozen=True)
class Markov(Model):
    """The state may change at the start of each frame (Tang and Zakhor 2001, section 4.1)."""

    good: float = setting(0.001, _CHANCE, "bit error rate in the good state")
    bad: float = setting(0.1, _CHANCE, "bit error rate in the bad state")
    p1: float = setting(0.05, _CHANCE, "chance that a good frame is followed by a bad one")
    p2: float = setting(0.05, _CHANCE, "chance that a bad frame is followed by a good one")

    def noise(self, seed: int, path: int, fps: float) -> Noise:
        states, bits = _generators(seed, path)
        frame = 0
        is_bad = states.random() * (self.p1 + self.p2) < self.p1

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


def jakes(doppler: float, chance: np.random.Generator) -> Callable[[Times], NDArray[np.complex128]]:
    """A complex gain of mean power 1: the sum of waves that arrive from all around, with random phases."""
    angles = np.pi * (np.arange(_OSCILLATORS) + chance.uniform(0.1, 0.4)) / _OSCILLATORS
    speeds = 2 * np.pi * doppler * np.cos(angles)
    phases = chance.uniform(0, 2 * np.pi, _OSCILLATORS)

    def exactly(times: Times) -> NDArray[np.complex128]:
        parts = np.array_split(times, len(times) // _SAMPLES_AT_ONCE + 1)
        sums = [np.exp(1j * (np.outer(part, speeds) + phases)).sum(axis=1) for part in parts]
        return np.asarray(np.concatenate(sums) / math.sqrt(_OSCILLATORS))

    def gains(times: Times) -> NDArray[np.complex128]:
        samples = math.ceil((times[-1] - times[0]) * doppler * _SAMPLES_A_CYCLE) + 2
        if samples >= len(times):
            return exactly(times)
        grid = np.linspace(times[0], times[-1], samples)
        return np.asarray(np.interp(times, grid, exactly(grid)))

    return gains


@dataclass(frozen=True)
class Rayleigh(Model):
    """Coherent BPSK with hard decisions, under flat fading and white noise (section 4.2)."""

    snr: float = setting(
        15.0, between(-20, 100), "mean energy of a channel bit over the noise density, in dB"
    )
    doppler: float = setting(1.0, between(0, 1e5), "Doppler frequency of path A, in Hz")
    carrier_ratio: float = setting(
        2.0, between(0.01, 100), "carrier, and so Doppler, of paths B, D, F and H over that of A, C, E and G"
    )

    def noise(self, seed: int, path: int, fps: float) -> Noise:
        fades, bits = _generators(seed, path)
        gains = jakes(self.doppler * self.carrier_ratio ** (path % 2), fades)
        amplitude = math.sqrt(2 * 10 ** (self.snr / 10))
        return lambda times: amplitude * np.abs(gains(times)) + bits.standard_normal(len(times)) < 0


MODELS: dict[str, type[Model]] = {"markov": Markov, "rayleigh": Rayleigh}


def parse_model(name: str | None, settings: object) -> Model | None:
    """From `--model` and `--set`, as people type them."""
    if name is None:
        if settings:
            raise SettingsError(f"--set needs a --model: {' or '.join(MODELS)}")
        return None
    name = one_of(*MODELS).parse(name, "--model")
    return parse_table(
        MODELS[name], parse_assignments(settings or {}), f"--set key of model {name}:", "--set "
    )
