"""Descriptions as files: finding them by name, indexing their packets, and writing them."""

from __future__ import annotations

import contextlib
import functools
import io
import os
import re
import warnings
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import BinaryIO, Self, cast

import numpy as np

from mdcvideo.errors import MdcWarning, MediaError, SettingsError, StreamError
from mdcvideo.media.format import MAX_FRAMES
from mdcvideo.media.output import StrPath, output_files
from mdcvideo.spelling import parse_path
from mdcvideo.stream.bits import Malformed
from mdcvideo.stream.depacketiser import Depacketiser, header_in, recovered
from mdcvideo.stream.header import Header
from mdcvideo.stream.layered import blocks_in, payloads_in
from mdcvideo.stream.packet import LETTERS, Missing, OtherVersion, Packet, parse, scan
from mdcvideo.stream.schedule import departure
from mdcvideo.stream.sound import SoundQueue, interleaved
from mdcvideo.stream.stored_sound import StoredSound

StreamSource = StrPath | bytes
"""A stream's name, one of its files, or the bytes of one."""

_BYTES = bytes | bytearray | memoryview
MAX_GOP_PACKETS = 1 << 20
_DESCRIPTION_FILE = re.compile(rf"(.*)\.([{LETTERS}])\.mdc", re.DOTALL)
_COLUMNS = _GOP, _DESCRIPTION, _NUMBER, _TOTAL, _DAMAGED, _FILE, _OFFSET, _LENGTH = range(8)
"""Of the index, which has a row for each packet."""


def description_path(name: StrPath, description: int) -> Path:
    return Path(f"{os.fspath(name)}.{LETTERS[description]}.mdc")


def stream_name(path: StrPath) -> str:
    """NAME, from NAME, NAME.mdc or NAME.A.mdc."""
    found = _DESCRIPTION_FILE.fullmatch(os.fspath(path))
    return found[1] if found else os.fspath(path).removesuffix(".mdc")


def parse_side(side: str | None) -> frozenset[int]:
    """The descriptions that "A" or "AC" stand for; all for None."""
    text = "".join(map(str, side)) if isinstance(side, list | tuple) else str(side)
    letters = LETTERS if side is None else text.upper().replace(",", "").strip()
    if not letters or set(letters) - set(LETTERS):
        raise SettingsError(f"--side {side!r} must be letters from A to {LETTERS[-1]}, such as A or AC")
    return frozenset(map(LETTERS.index, letters))


def _find(name: StrPath, wanted: frozenset[int]) -> list[Path]:
    """The files that a name stands for: itself, or else those of the wanted descriptions."""
    path = Path(name)
    named = [file for each in sorted(wanted) if (file := description_path(name, each)).exists()]
    if path.exists() and not path.is_dir() and (path.suffix == ".mdc" or not named):
        return [path]
    if not named:
        missing = path if path.suffix == ".mdc" else description_path(name, min(wanted))
        raise StreamError(f"{missing}: no such file; give a stream's name or its .mdc files")
    return named


class StoredStream(Depacketiser):
    """The packets of one encode, in any number of files and any order."""

    def __init__(self, sources: StreamSource | Sequence[StreamSource], side: str | None = None) -> None:
        super().__init__()
        self._wanted = parse_side(side)
        self._closing = contextlib.ExitStack()
        self._files: list[BinaryIO] = []
        self.names: list[str] = []
        self.paths: list[Path] = []
        self.stream: int | None = None
        self.version = 1
        """The newest format version among its packets."""
        self.file_bytes = 0
        """The size of all the files, with whatever is damaged or unwanted in them."""
        self._header: Header | None = None
        self.sound = StoredSound(self._read)
        try:
            is_one = isinstance(sources, str | _BYTES) or not np.iterable(sources)
            for source in [sources] if is_one else cast("Iterable[object]", sources):
                self._open(source)
            self._index(side)
        except BaseException:
            self.close()
            raise

    def _open(self, source: object) -> None:
        if isinstance(source, _BYTES):
            self._files.append(io.BytesIO(source))
            self.names.append(f"description {len(self._files)} of those given")
            return
        for path in _find(parse_path(source, "a description that is not bytes"), self._wanted):
            try:
                file = self._closing.enter_context(path.open("rb"))
                self._files.append(file if file.seekable() else io.BytesIO(file.read()))
            except OSError as error:
                raise StreamError(f"{path}: cannot be read: {error.strerror}") from error
            self.names.append(str(path))
            self.paths.append(path)

    def _scan(self, number: int, rows: array[int]) -> str | None:
        """Append a file's packets to the index `rows`. Returns a message if the file is damaged."""
        file, name = self._files[number], self.names[number]
        intact = 0
        for packet, offset, length in scan(file):
            if self.stream is None:
                self.stream, self._first_name = packet.stream, name
            if packet.stream != self.stream:
                which = f"{name} holds" if name == self._first_name else f"{self._first_name} and {name} are"
                raise StreamError(f"{which} descriptions of two different encodes; decode them apart")
            intact += length
            self.version = max(self.version, packet.version)
            if packet.sound:
                self.sound.add(packet, number, offset, length)
            elif packet.description in self._wanted:
                place = packet.gop, packet.description, packet.number, packet.total, packet.damaged
                rows.extend((*place, number, offset, length))
                self._read_header(packet)
        size = file.tell()
        self.file_bytes += size
        if not intact:
            return f"{name} is not an mdc description, or is wholly damaged" if size else f"{name} is empty"
        return f"{name}: {size - intact} bytes are damaged or cut short" if size > intact else None

    def _read_header(self, packet: Packet) -> None:
        """Keep the header with the lowest frame count.

        Once a count is known, only a trailer (the single packet of its GOP) can lower it.
        """
        if packet.has_chunks and (packet.total == 1 or not (self._header and self._header.frames)):
            headers = filter(None, (self._header, header_in([packet.payload])))
            self._header = min(headers, key=lambda each: each.frames or MAX_FRAMES + 1, default=None)

    def _index(self, side: str | None) -> None:
        rows, faults = array("q"), []
        for number, name in enumerate(self.names):
            try:
                faults.append(self._scan(number, rows))
            except OtherVersion as error:
                raise StreamError(f"{name} {error}") from None
            except MediaError as error:
                raise StreamError(f"{name}: its header is refused: {error}") from None
        table = np.array(rows, np.int64).reshape(-1, len(_COLUMNS))
        if not len(table):
            absent = f"{', '.join(self.names) or 'the input'}: no packet of description {side or 'A'}"
            raise StreamError("; ".join(filter(None, faults)) or absent)
        # Sort by GOP, description and number, and drop duplicates, keeping an intact copy if there is one.
        table = table[np.argsort(table[:, _DAMAGED], kind="stable")]
        self._table = table[np.unique(table[:, :_TOTAL], axis=0, return_index=True)[1]]
        self.header = self._header or self._recover_header()
        self._table = self._table[self._table[:, _DESCRIPTION] < self.header.descriptions]
        frames_seen = (int(table[:, _GOP].max()) + 1) * self.header.gop_length
        self.frames = self.header.frames or min(frames_seen, MAX_FRAMES)
        self.gops = -(-self.frames // self.header.gop_length)
        self._trailers = self._table[self._table[:, _GOP] == self.gops]
        self._table = self._table[self._table[:, _GOP] < self.gops]
        self._gops = np.ascontiguousarray(self._table[:, _GOP])
        self.present = frozenset(self._table[:, _DESCRIPTION].tolist())
        self.sound.complete(self.header, self.frames, self.present)
        for fault in filter(None, faults):
            warnings.warn(fault, MdcWarning, stacklevel=2)

    def _recover_header(self) -> Header:
        """Recover the header by FEC, when no packet that held it arrived."""
        self._gops = np.ascontiguousarray(self._table[:, _GOP])
        for gop in self.received_gops():
            packets = self.packets(gop)
            with contextlib.suppress(MediaError):
                if header := header_in(recovered(packets) + payloads_in(blocks_in(packets))):
                    return header
        names = ", ".join(self.names)
        raise StreamError(f"{names}: every copy of the header is lost, so nothing can be decoded")

    def packets(self, gop: int) -> list[Packet]:
        start, end = np.searchsorted(self._gops, [gop, gop + 1])
        if end - start > MAX_GOP_PACKETS:
            raise StreamError(f"{self.names[0]}: a GOP is over the limit of {MAX_GOP_PACKETS} packets")
        return self._read(self._table[start:end])

    def _read(self, rows: np.ndarray) -> list[Packet]:
        packets = []
        for file, offset, length in rows[:, -3:].tolist():
            self._files[file].seek(offset)
            with contextlib.suppress(Malformed):
                packets.append(parse(self._files[file].read(length))[0])
        return packets

    def __iter__(self) -> Iterator[Packet]:
        """Every packet, by GOP. Those of any one description are in the order of sending."""
        video = (packet for gop in self.received_gops() for packet in self.packets(gop))
        yield from self.as_sent() if self.sound else video
        yield from self.trailers()

    def trailers(self) -> list[Packet]:
        return self._read(self._trailers)

    def as_sent(self) -> Iterator[Packet]:
        """Every packet but the trailers, in the order of sending."""
        order = functools.partial(departure, self.header)
        video = (packet for gop in self.received_gops() for packet in sorted(self.packets(gop), key=order))
        return interleaved(self.header, video, SoundQueue(self.sound).before)

    def received_gops(self) -> list[int]:
        return list(dict.fromkeys(self._gops.tolist()))

    def is_among(self, path: StrPath) -> bool:
        """Whether a path leads to one of the files."""
        return Path(path).exists() and any(map(Path(path).samefile, self.paths))

    def exists(self, time: int) -> bool:
        return time < self.frames

    def size(self, description: int | None = None) -> int:
        """The bytes received of one description, or of all."""
        chosen = description is None or self._table[:, _DESCRIPTION] == description
        return int(self._table[:, _LENGTH].sum(where=chosen)) + self.sound.size(description)

    @property
    def letters(self) -> str:
        """The letters of the descriptions that arrived, such as "AC"."""
        return "".join(LETTERS[each] for each in sorted(self.present))

    @property
    def largest_packet(self) -> int:
        return int(self._table[:, _LENGTH].max(initial=0))

    def missing(self, description: int) -> tuple[int, int, int]:
        """Packets received, packets known to be lost, and GOPs of which nothing came."""
        rows = self._table[self._table[:, _DESCRIPTION] == description]
        missing = Missing(rows[:, [_GOP, _TOTAL, _DAMAGED]].tolist())
        return int(np.sum(rows[:, _DAMAGED] == 0)), sum(missing.values()), self.gops - len(missing)

    def close(self) -> None:
        self._closing.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def stream_paths(name: StrPath) -> list[Path]:
    """The file of every description that a new stream could have."""
    name = parse_path(name, "the output")
    if not Path(stream_name(name)).name or name.endswith(("/", os.sep)) or name == "-":
        raise SettingsError(f"{name!r} must be a name for the files, such as clip or out/clip")
    return [description_path(stream_name(name), each) for each in range(len(LETTERS))]


@contextlib.contextmanager
def stream_writer(
    name: StrPath, descriptions: Iterable[int], overwrite: bool, *, live: bool = False
) -> Iterator[Callable[[Packet], int]]:
    """Yield `write(packet)` for NAME.A.mdc and so on.

    Either all the files appear or none does. Other descriptions of an older stream of that name are removed.
    `live` files appear at once instead, and keep their packets so far however the process ends.
    """
    all_paths, wanted = stream_paths(name), sorted(descriptions)
    paths = [all_paths[each] for each in wanted]
    stale = [path for path in all_paths if path not in paths]
    with output_files(paths, overwrite=overwrite, stale=stale, live=live) as files:
        opened = dict(zip(wanted, files, strict=True))

        def write(packet: Packet) -> int:
            file = opened[packet.description]
            size = file.write(bytes(packet))
            if live:
                file.flush()
            return size

        yield write


def write_stream(
    name: StrPath, descriptions: Iterable[int], packets: Iterable[Packet], overwrite: bool
) -> dict[Path, int]:
    """Write the packets of these descriptions as `stream_writer` does; give the files' sizes."""
    sizes = dict.fromkeys(sorted(descriptions), 0)
    with stream_writer(name, sizes, overwrite) as write:
        for packet in packets:
            if packet.description in sizes:
                sizes[packet.description] += write(packet)
    return {stream_paths(name)[each]: size for each, size in sizes.items()}
