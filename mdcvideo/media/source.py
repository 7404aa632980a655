"""Reads the bytes of an input: a file, a FIFO or standard input."""

from __future__ import annotations

import io
import os
import select
import stat
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Self

from mdcvideo.errors import MediaError

STANDARD_STREAM = "-"
_LINE_STEP = 64


class ByteSource:
    """An unbuffered reader with look-ahead. A read returns fewer bytes than asked only at the end."""

    def __init__(self, name: str, file: io.RawIOBase | io.BufferedIOBase, path: Path | None = None) -> None:
        self.name = name
        self.path = path
        """The path of a regular file; None for anything that cannot seek."""
        self._file = file
        self._ahead = b""

    @classmethod
    def open(cls, path: str | os.PathLike[str]) -> Self:
        name = os.fspath(path)
        if name == STANDARD_STREAM:
            return cls("standard input", _standard_input())
        try:
            file = io.FileIO(name)
        except (OSError, ValueError) as error:
            raise MediaError(f"cannot read {name}: {getattr(error, 'strerror', error)}") from None
        regular = stat.S_ISREG(os.fstat(file.fileno()).st_mode)
        return cls(name, file, Path(name).resolve() if regular else None)

    @property
    def size(self) -> int:
        """The length of a regular file."""
        return os.fstat(self._file.fileno()).st_size

    def tell(self) -> int:
        return self._file.tell() - len(self._ahead)

    def seek(self, offset: int) -> None:
        self._ahead = b""
        self._file.seek(offset)

    def peek(self, count: int) -> bytes:
        """The next `count` bytes, which stay unread."""
        self._look_ahead(lambda: count - len(self._ahead))
        return self._ahead[:count]

    def peek_line(self, limit: int) -> bytes:
        """The bytes through the next newline, or `limit` bytes if there is no newline among them."""
        self._look_ahead(lambda: 0 if b"\n" in self._ahead or len(self._ahead) >= limit else _LINE_STEP)
        return self._ahead[: self._ahead.find(b"\n", 0, limit) + 1 or limit]

    def read_line(self, limit: int) -> bytes:
        return self._take(len(self.peek_line(limit)))

    def read_some(self, limit: int) -> bytes:
        """Whatever has arrived, waiting only for the first byte."""
        self._look_ahead(lambda: 0 if self._ahead else limit)
        return self._take(limit)

    def read_into(self, target: memoryview) -> int:
        """Fill `target` as far as the input goes, and return the number of bytes."""
        ahead = self._take(len(target))
        filled = len(ahead)
        target[:filled] = ahead
        while filled < len(target) and (count := self._read_once(target[filled:])):
            filled += count
        return filled

    def close(self) -> None:
        self._file.close()

    def _take(self, count: int) -> bytes:
        taken, self._ahead = self._ahead[:count], self._ahead[count:]
        return taken

    def _look_ahead(self, wanted: Callable[[], int]) -> None:
        while (count := wanted()) > 0:
            piece = bytearray(count)
            if not (count := self._read_once(memoryview(piece))):
                return
            self._ahead += piece[:count]

    def _read_once(self, target: memoryview) -> int:
        try:
            # None means that the parent process left the pipe non-blocking, not that it has ended.
            while (count := self._file.readinto(target)) is None:
                select.select([self._file], [], [])
        except OSError as error:
            raise MediaError(f"cannot read {self.name}: {error.strerror}") from None
        return count


def _standard_input() -> io.RawIOBase | io.BufferedIOBase:
    if sys.stdin is None or sys.stdin.isatty():
        raise MediaError("no video is piped to standard input; pipe one in, or name a file")
    try:
        return io.FileIO(sys.stdin.fileno(), closefd=False)
    except io.UnsupportedOperation:
        # Test runners and embedding programs put an object in memory here.
        return io.BytesIO(sys.stdin.buffer.read())
