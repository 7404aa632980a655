"""What the experiments share: reading clips, coding them, measuring PSNR, and wording the results."""

from __future__ import annotations

import functools
import itertools
import subprocess
import sys
import tempfile
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import mdcvideo
from mdcvideo.arrays import Array
from mdcvideo.lab.report.results import read_results
from mdcvideo.lab.report.summary import Mean, means_of
from mdcvideo.media.format import Frame, VideoFormat
from mdcvideo.media.reading import open_clip

ROOT = Path(__file__).resolve().parents[2]
Stream = Sequence[bytes]
Channel = Callable[[Stream, int], Stream]
"""Gives what arrives of a stream, for a seed."""


class Claim(NamedTuple):
    """Our figure for a row of the table in docs/papers.md."""

    number: str
    ours: str


class Table(NamedTuple):
    """A table of a page of the manual, which is marked there by its name. The first row is its head."""

    page: str
    name: str
    rows: list[list[str]]


Findings = Iterator[Claim | Table]


@dataclass(frozen=True)
class Source:
    frames: list[Frame]
    format: VideoFormat

    def encode(self, scheme: str, kbps: float | None, **options: Any) -> Stream:
        return mdcvideo.encode(
            self.frames, format=self.format, scheme=scheme, bitrate=kbps, threads=1, **options
        ).data

    def kbps(self, stream: Stream) -> float:
        return 8 * sum(map(len, stream)) * float(self.format.fps) / len(self.frames) / 1000

    def psnrs(self, stream: Stream, frozen: Container[int] = ()) -> Array:
        """Each frame's luma PSNR in dB. At the `frozen` times, the frame before stays on show."""
        errors, shown = [], None
        with mdcvideo.decode(stream, threads=1) as decoded:
            for time, (frame, made) in enumerate(zip(self.frames, decoded, strict=True)):
                if shown is None or time not in frozen:
                    shown = made[0].astype(np.float32)
                errors.append(np.mean(np.square(frame[0] - shown)))
        return self._decibels(errors)

    def psnr(self, stream: Stream) -> float:
        return float(self.psnrs(stream).mean())

    @functools.cached_property
    def grey_psnrs(self) -> Array:
        """Each frame's luma PSNR if mid-grey is shown in its place."""
        return self._decibels([np.mean(np.square(frame[0] - self.format.peak / 2)) for frame in self.frames])

    def _decibels(self, errors: Sequence[Any]) -> Array:
        return np.asarray(10 * np.log10(self.format.peak**2 / np.maximum(errors, 1e-5)))

    def central_and_sides(self, stream: Stream) -> Array:
        return np.array([self.psnr(each) for each in (stream, stream[:1], stream[1:])])

    def through(self, stream: Stream, channel: Channel, seeds: int) -> float:
        return float(np.mean([self.psnr(channel(stream, seed)) for seed in range(seeds)]))


@dataclass(frozen=True)
class Bench:
    folder: Path

    def clip(self, name: str, frames: int = 300, step: int = 1, grey: bool = False) -> Source:
        """Up to `frames` frames of a clip, taking one in `step`."""
        with open_clip(self.folder / f"{name}.y4m") as clip:
            kept = itertools.islice(clip, 0, frames * step, step)
            copies = [tuple(plane.copy() for plane in (frame[:1] if grey else frame)) for frame in kept]
            format = replace(clip.format, fps=clip.format.fps / step)
        return Source(copies, replace(format, chroma="mono") if grey else format)

    def sweep(self, config: str, file: str, *flags: str) -> list[Mean]:
        """Run a sweep of configs/, for experiments with a peer or with stills."""
        with tempfile.TemporaryDirectory() as out:
            command = ["sweep", str(ROOT / "configs" / f"{config}.toml"), str(self.folder / file), "-o", out]
            command = [sys.executable, "-m", "mdcvideo", *command, "--jobs", "1", *flags]
            if status := subprocess.call(command, stdout=subprocess.DEVNULL):
                sys.exit(status)
            return means_of(read_results(Path(out)).rows)


def simulated(**choices: Any) -> Channel:
    """A channel of `mdc channel`."""
    return lambda stream, seed: mdcvideo.transmit(stream, seed=seed, **choices).data


def listed(values: Iterable[float], form: str = "+z.1f") -> str:
    return ", ".join(f"{value:{form}}" for value in values)


def span(values: Array | Sequence[float], form: str = "+z.1f") -> str:
    low, high = (f"{value:{form}}" for value in (np.min(values), np.max(values)))
    return low if low == high else f"{low} to {high}"


def cells(values: Iterable[float], form: str = ".1f") -> list[str]:
    return [f"{value:{form}}" for value in values]
