"""FFmpeg's inputs: a file, numbered pictures or a pipe. A protocol whitelist keeps it off the network."""

from __future__ import annotations

import os
import re
import shutil
import subprocess
import tempfile
import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import IO

from mdcvideo.errors import MediaError
from mdcvideo.media.ffmpeg import Ffmpeg
from mdcvideo.media.source import ByteSource

INDEXED = re.compile(rb"....(ftyp|moov|mdat|wide)", re.DOTALL)
"""The start of MP4 and QuickTime, which may keep their index at the end."""
_CHUNK_BYTES = 1 << 16
_NUMBERED = re.compile(r"(.*)%(0?\d{0,2})d(.*)", re.DOTALL)


class FfmpegInput(ABC):
    name: str
    is_pipe = False
    is_live = False
    """Whether its bytes may be yet to come, so that looking ahead means waiting."""
    notes: tuple[str, ...] = ()
    failure: str | None = None
    """The error that cut the input short, if any. FFmpeg itself sees only an ordinary end of input."""

    @abstractmethod
    def start(self, output: Sequence[str], options: Sequence[str] = (), last: bool = False) -> Ffmpeg:
        """Run FFmpeg on the input from its first byte, with these output arguments and input options.

        A pipe can be started again until a run that is the `last`.
        """

    def is_cut_short(self) -> bool:
        """Whether it is known to lack its end."""
        return False

    def close(self) -> None:  # noqa: B027
        """Release files."""


def _ends_inside_a_box(file: IO[bytes]) -> bool:
    """Whether an MP4 or QuickTime file is shorter than its top-level boxes say."""
    size, at = file.seek(0, os.SEEK_END), 0
    while at < size:
        file.seek(at)
        head = file.read(16)
        length = int.from_bytes(head[:4])
        length = int.from_bytes(head[8:]) if length == 1 else length
        if length < 8 or (at == 0 and not INDEXED.match(head)):
            return False
        at += length
    return at > size


class FileInput(FfmpegInput):
    def __init__(self, name: str, path: Path) -> None:
        self.name = name
        self._path = path

    def start(self, output: Sequence[str], options: Sequence[str] = (), last: bool = False) -> Ffmpeg:
        if "%" not in str(self._path):
            return Ffmpeg([*options, "-protocol_whitelist", "file", "-i", f"file:{self._path}", *output])
        # FFmpeg may take such a name for a pattern, so it gets the open file and no name.
        with self._path.open("rb") as file:
            return Ffmpeg([*options, "-protocol_whitelist", "fd", "-i", "fd:", *output], stdin=file)

    def is_cut_short(self) -> bool:
        with self._path.open("rb") as file:
            return _ends_inside_a_box(file)


class NumberedInput(FfmpegInput):
    """Pictures named by a pattern such as `shot%04d.png`, from the lowest number on."""

    def __init__(self, name: str) -> None:
        self.name = name
        path = Path(name).absolute()
        parts = _NUMBERED.fullmatch(path.name)
        assert parts is not None
        before, width, after = parts[1], int(parts[2] or 0), parts[3]
        member = re.compile(rf"{re.escape(before)}([0-9]{{1,9}}){re.escape(after)}")
        matches = (member.fullmatch(file.name) for file in path.parent.glob("*"))
        numbers = sorted(int(m[1]) for m in matches if m and m[1] == f"{int(m[1]):0{width}}")
        if not numbers:
            raise MediaError(f"cannot read {name}: no file has that name, or fits it as a pattern")
        self._first = numbers[0]
        run = sum(number == self._first + place for place, number in enumerate(numbers))
        if run < len(numbers):
            left_out = len(numbers) - run
            self.notes = (f"number {self._first + run} is missing, so {left_out} files are left out",)
        folder, before, after = (text.replace("%", "%%") for text in (str(path.parent), before, after))
        self._pattern = f"file:{folder}/{before}%0{width}d{after}"

    @staticmethod
    def is_pattern(name: str) -> bool:
        return bool(_NUMBERED.fullmatch(Path(name).name)) and not Path(name).exists()

    def start(self, output: Sequence[str], options: Sequence[str] = (), last: bool = False) -> Ffmpeg:
        sequence = ["-f", "image2", "-pattern_type", "sequence", "-start_number", str(self._first)]
        return Ffmpeg([*options, "-protocol_whitelist", "file", *sequence, "-i", self._pattern, *output])


class PipeInput(FfmpegInput):
    """A pipe that FFmpeg reads several times, to probe and to decode. What probing consumes is replayed."""

    is_pipe = True

    def __init__(self, source: ByteSource, *, needs_seeking: bool) -> None:
        self.name = source.name
        self._source = source
        self._kept = tempfile.TemporaryFile()  # noqa: SIM115
        self._feeder: threading.Thread | None = None
        self.is_live = not needs_seeking
        while needs_seeking and (chunk := source.read_some(_CHUNK_BYTES)):
            self._kept.write(chunk)

    def start(self, output: Sequence[str], options: Sequence[str] = (), last: bool = False) -> Ffmpeg:
        if not self.is_live:
            self._kept.flush()
            with open(self._kept.fileno(), "rb", buffering=0, closefd=False) as file:
                file.seek(0)
                return Ffmpeg([*options, "-protocol_whitelist", "fd", "-i", "fd:", *output], stdin=file)
        if self._feeder:
            self._feeder.join()
        child = Ffmpeg(
            [*options, "-protocol_whitelist", "pipe", "-i", "pipe:0", *output], stdin=subprocess.PIPE
        )
        self._feeder = threading.Thread(target=self._feed, args=(child, not last), daemon=True)
        self._feeder.start()
        return child

    def is_cut_short(self) -> bool:
        return not self.is_live and _ends_inside_a_box(self._kept)

    def close(self) -> None:
        self._source.close()
        self._kept.close()

    def _feed(self, child: Ffmpeg, keep: bool) -> None:
        with child.stdin:
            try:
                self._kept.seek(0)
                shutil.copyfileobj(self._kept, child)
                while chunk := self._source.read_some(_CHUNK_BYTES):
                    if keep:
                        self._kept.write(chunk)
                    child.write(chunk)
            except (BrokenPipeError, ValueError):
                pass  # FFmpeg has stopped reading, or the clip was closed.
            except (OSError, MediaError) as error:
                self.failure = str(error)
