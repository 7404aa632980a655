"""FFmpeg's inputs: a file, numbered pictures or a pipe. A protocol whitelist keeps it off the network."""

from __future__ import annotations

import re
import shutil
import subprocess
import tempfile
import threading
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path

from mdcvideo.errors import MediaError
from mdcvideo.media.ffmpeg import Ffmpeg
from mdcvideo.media.source import ByteSource

_CHUNK_BYTES = 1 << 16
_NUMBERED = re.compile(r"(.*)%(0?\d{0,2})d(.*)", re.DOTALL)


class FfmpegInput(ABC):
    name: str
    is_pipe = False
    notes: tuple[str, ...] = ()
    failure: str | None = None
    """The error that cut the input short, if any. FFmpeg itself sees only an ordinary end of input."""

    @abstractmethod
    def start(self, output: Sequence[str]) -> Ffmpeg:
        """Run FFmpeg on the input from its first byte, with these output arguments."""

    def close(self) -> None:  # noqa: B027
        """Release files."""


class FileInput(FfmpegInput):
    def __init__(self, name: str, path: Path) -> None:
        self.name = name
        self._path = path

    def start(self, output: Sequence[str]) -> Ffmpeg:
        if "%" not in str(self._path):
            return Ffmpeg(["-protocol_whitelist", "file", "-i", f"file:{self._path}", *output])
        # FFmpeg may take such a name for a pattern, so it gets the open file and no name.
        with self._path.open("rb") as file:
            return Ffmpeg(["-protocol_whitelist", "fd", "-i", "fd:", *output], stdin=file)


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

    def start(self, output: Sequence[str]) -> Ffmpeg:
        sequence = ["-f", "image2", "-pattern_type", "sequence", "-start_number", str(self._first)]
        return Ffmpeg(["-protocol_whitelist", "file", *sequence, "-i", self._pattern, *output])


class PipeInput(FfmpegInput):
    """A pipe that FFmpeg reads twice, to probe and to decode. What the probe consumes is replayed."""

    is_pipe = True

    def __init__(self, source: ByteSource, *, needs_seeking: bool) -> None:
        self.name = source.name
        self._source = source
        self._kept = tempfile.TemporaryFile()  # noqa: SIM115
        self._feeder: threading.Thread | None = None
        self._needs_seeking = needs_seeking
        while needs_seeking and (chunk := source.read_some(_CHUNK_BYTES)):
            self._kept.write(chunk)

    def start(self, output: Sequence[str]) -> Ffmpeg:
        if self._needs_seeking:
            self._kept.flush()
            with open(self._kept.fileno(), "rb", buffering=0, closefd=False) as file:
                file.seek(0)
                return Ffmpeg(["-protocol_whitelist", "fd", "-i", "fd:", *output], stdin=file)
        earlier = self._feeder
        if earlier:
            earlier.join()
        child = Ffmpeg(["-protocol_whitelist", "pipe", "-i", "pipe:0", *output], stdin=subprocess.PIPE)
        self._feeder = threading.Thread(target=self._feed, args=(child, earlier is None), daemon=True)
        self._feeder.start()
        return child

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
