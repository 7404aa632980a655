"""A sweep's clips: finds the files, and trims, subsamples and scales each as the config asks."""

from __future__ import annotations

import contextlib
import hashlib
import itertools
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from fractions import Fraction
from pathlib import Path
from typing import cast

import cv2

from mdcvideo.arrays import Array
from mdcvideo.errors import MediaError, SettingsError
from mdcvideo.lab.sweep.given_clips import NamedClip
from mdcvideo.lab.sweep.tables import Table, matches, plain
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import MAX_FRAMES, Frame, VideoFormat
from mdcvideo.media.layout import parse_layout
from mdcvideo.media.raw_names import has_raw_suffix
from mdcvideo.media.reading import open_clip
from mdcvideo.media.stills import StillClip, read_image, write_image
from mdcvideo.media.writing import write_video
from mdcvideo.schemes.options import SWITCH, Allowed, between, parse_table, setting
from mdcvideo.spelling import parse_fps, parse_size

VIDEO_SUFFIXES = frozenset(
    ".y4m .mp4 .m4v .mov .mkv .webm .avi .mpg .mpeg .ts .mts .264 .h264 .265 .hevc .ivf .gif".split()  # noqa: SIM905
)
STILL_SUFFIXES = frozenset({".png", ".pgm", ".ppm", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".webp"})


def has_clip_suffix(name: str) -> bool:
    return Path(name).suffix.lower() in VIDEO_SUFFIXES | STILL_SUFFIXES or has_raw_suffix(name)


def _parse_pix_fmt(value: object, _: str) -> str:
    parse_layout(str(value))
    return str(value)


@dataclass(frozen=True)
class Reading:
    """How to read a clip: the usual input flags, then the sweep's own subsampling and scaling."""

    size: tuple[int, int] | None = setting(None, Allowed("WxH", parse_size))
    fps: Fraction | None = setting(None, Allowed("RATE", parse_fps))
    pix_fmt: str | None = setting(None, Allowed("NAME", _parse_pix_fmt))
    skip: int = setting(0, between(0, MAX_FRAMES, whole=True))
    frames: int | None = setting(None, between(1, MAX_FRAMES, whole=True), "counted after the step")
    step: int = setting(1, between(1, 1000, whole=True), "keep every Nth frame")
    scale: tuple[int, int] | None = setting(None, Allowed("WxH", parse_size))
    grey: bool = setting(False, SWITCH)
    repeat: int = setting(1, between(1, 1000, whole=True), "play the frames that are kept this many times")

    @classmethod
    def parse(cls, values: Mapping[str, object]) -> Reading:
        return parse_table(cls, values, "key", "")


@dataclass(frozen=True)
class ClipRule:
    """A `[[clip]]` table: the settings for the files whose names match its patterns."""

    match: tuple[str, ...] = ("*",)
    name: str | None = None
    reading: Table = field(default_factory=dict)
    rates: Table = field(default_factory=dict)


@dataclass(frozen=True)
class ClipSource:
    """One input of a sweep: a file or frames, how to read them, and its own rates if it has any."""

    name: str
    origin: Path | Clip
    reading: Reading
    rates: Table
    still: bool

    @property
    def path(self) -> Path | None:
        return self.origin if isinstance(self.origin, Path) else None

    @contextlib.contextmanager
    def opened(self) -> Iterator[Clip]:
        reading, origin = self.reading, self.origin
        if self.still:
            image = read_image(origin) if isinstance(origin, Path) else cast(StillClip, origin).image
            if reading.grey and image.ndim == 3:
                image = cv2.cvtColor(image, cv2.COLOR_RGB2GRAY)
            if reading.scale:
                image = cv2.resize(image, reading.scale, interpolation=cv2.INTER_AREA)
            yield StillClip(image)
            return
        frames = reading.frames and min((reading.frames - 1) * reading.step + 1, MAX_FRAMES)
        if isinstance(origin, Clip):
            yield _CutClip(origin, reading, reading.skip, frames and reading.skip + frames)
            return
        raw: Table = {"size": reading.size, "fps": reading.fps, "pix_fmt": reading.pix_fmt}
        with open_clip(origin, **raw, skip=reading.skip, frames=frames) as clip:
            yield _CutClip(clip, reading)


class _CutClip(Clip):
    """The frames from `start` to `stop`, with a `Reading`'s `fps`, `step`, `scale`, `grey` and `repeat`."""

    def __init__(self, clip: Clip, reading: Reading, start: int = 0, stop: int | None = None) -> None:
        self._clip = clip
        self._kept, self._repeat = (start, stop, reading.step), reading.repeat
        self.name = clip.name
        width, height = reading.scale or (clip.format.width, clip.format.height)
        fps = (reading.fps or clip.format.fps) / reading.step
        self.format = replace(clip.format, width=width, height=height, fps=fps)
        if reading.grey:
            self.format = replace(self.format, chroma="mono")

    def __iter__(self) -> Iterator[Frame]:
        for _ in range(self._repeat):
            for frame in itertools.islice(self._clip, *self._kept):
                yield tuple(map(_resized, frame, self.format.shapes))


def _resized(plane: Array, shape: tuple[int, int]) -> Array:
    return plane if plane.shape == shape else cv2.resize(plane, shape[::-1], interpolation=cv2.INTER_AREA)


@dataclass(frozen=True)
class Prepared:
    """A clip as Y4M, or a still as PNG, exactly as it is to be coded."""

    path: Path
    digest: str
    format: VideoFormat
    source_digest: str
    flat: tuple[bool, ...]
    """Whether each frame's luma has only one level."""

    @property
    def frames(self) -> int:
        return len(self.flat)


def open_prepared(path: Path, still: bool) -> Clip:
    return StillClip(read_image(path)) if still else open_clip(path)


def prepare(source: ClipSource, stem: Path) -> Prepared:
    path = stem.with_suffix(".png" if source.still else ".y4m")
    flat = []

    def noted(frame: Frame) -> Frame:
        flat.append(bool(frame[0].min() == frame[0].max()))
        return frame

    with source.opened() as clip:
        if isinstance(clip, StillClip):
            write_image(path, clip.image)
            flat.append(False)
        else:
            write_video(path, clip.format, map(noted, clip))
    if not flat:
        raise MediaError(f"{source.name} has no frames left after skip")
    return Prepared(path, _sha256(path), clip.format, _sha256(source.path or path), tuple(flat))


def _sha256(path: Path) -> str:
    """Empty for an input that is not one file, such as a pattern of numbered pictures."""
    if not path.is_file():
        return ""
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def find_sources(
    given: Sequence[Path | NamedClip], rules: Sequence[ClipRule], defaults: Table, stills: bool
) -> list[ClipSource]:
    """Expand files and folders into sources, one for each rule that a file matches.

    If there are rules, a folder gives only the files that match one.
    """
    found: dict[tuple[Path | str, int], ClipSource] = {}

    def add(key: Path | str, file: Path, name: str, origin: Path | Clip) -> None:
        for number, rule in enumerate([rule for rule in rules if _fits(file, rule)] or [ClipRule()]):
            reading = Reading.parse(defaults | rule.reading)
            found[key, number] = ClipSource(plain(rule.name or name), origin, reading, rule.rates, stills)

    for path in given:
        if isinstance(path, NamedClip):
            add(path.name, Path(path.name), *path)
            continue
        files = _files_in(path, stills) if path.is_dir() else [path]
        if path.is_dir() and rules:
            files = [file for file in files if any(_fits(file, rule) for rule in rules)]
        if not files:
            wanted = " or ".join(dict.fromkeys(pattern for rule in rules for pattern in rule.match))
            kind = "picture" if stills else "video"
            raise MediaError(f"{path} holds no {kind}{wanted and ' named ' + wanted}")
        for file in files:
            add(file.resolve(), file, file.stem, file)
    return _with_unique_names(list(found.values()))


def _fits(file: Path, rule: ClipRule) -> bool:
    return matches(file.name, rule.match) or matches(file.stem, rule.match)


def _files_in(folder: Path, stills: bool) -> list[Path]:
    suffixes = STILL_SUFFIXES if stills else VIDEO_SUFFIXES
    return [
        file
        for file in sorted(folder.iterdir())
        if file.is_file()
        and not file.name.startswith(".")
        and (file.suffix.lower() in suffixes or (not stills and has_raw_suffix(file.name)))
    ]


def _with_unique_names(sources: list[ClipSource]) -> list[ClipSource]:
    counts = Counter(source.name for source in sources)
    sources = [
        replace(source, name=plain(f"{source.name} ({source.path})"))
        if counts[source.name] > 1 and source.path
        else source
        for source in sources
    ]
    for name, count in Counter(source.name for source in sources).items():
        if count > 1:
            raise SettingsError(f"{name} fits {count} [[clip]] tables; give each of them a name of its own")
    return sources
