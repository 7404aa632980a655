"""A stream, stored or coded as it goes, onto UDP paths."""

from __future__ import annotations

import contextlib
import itertools
import os
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Unpack

from mdcvideo.api.progress import CountedClip, Progress
from mdcvideo.errors import MdcError, MdcWarning, SettingsError
from mdcvideo.media.format import VideoFormat
from mdcvideo.schemes.options import Options
from mdcvideo.stream.depacketiser import header_in
from mdcvideo.stream.files import Source, StoredStream, description_path
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import LETTERS, MAX_DESCRIPTIONS, Packet
from mdcvideo.stream.schedule import departure
from mdcvideo.transport.datagrams import Datagrams
from mdcvideo.transport.feedback import answering
from mdcvideo.transport.pacer import Pacer
from mdcvideo.transport.udp import Address, Sockets

if TYPE_CHECKING:
    from mdcvideo.api.encoding import EncodeOptions, Video
    from mdcvideo.schemes.scheme import Responder

_STORED_BACKLOG = 512
"""Packets read ahead of the wire."""
_CODED_BACKLOG_BYTES = 1 << 24
_LAUNCH_SECONDS = 2.0
"""Allowed for the part of start-up that comes before `send`."""
_ANSWERING_BACKLOG = 2


@dataclass(frozen=True)
class PathSent:
    address: str
    packets: int
    bytes: int
    failed: int
    """Packets that the system would not take, as when the interface is down."""


@dataclass(frozen=True)
class Sent:
    frames: int
    seconds: float
    descriptions: dict[str, PathSent]
    """By letter."""


class _Supply(NamedTuple):
    header: Header
    packets: Iterator[Packet]
    length: Callable[[], int]
    backlog: int
    live: bool
    responder: Responder | None = None


def is_stored(source: object) -> bool:
    """Whether this names descriptions rather than a video."""
    if isinstance(source, list | tuple):
        return bool(source) and isinstance(source[0], str | bytes | os.PathLike)
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, bytes)
    path = Path(source)
    named = (description_path(source, each) for each in range(MAX_DESCRIPTIONS))
    return path.suffix == ".mdc" or ((path.is_dir() or not path.exists()) and any(map(Path.exists, named)))


@contextlib.contextmanager
def _stored(sources: Source | Sequence[Source]) -> Iterator[_Supply]:
    with StoredStream(sources) as stream:
        packets = (
            packet
            for gop in stream.received_gops()
            for packet in sorted(stream.packets(gop), key=lambda each: departure(stream.header, each))
        )
        yield _Supply(stream.header, packets, lambda: stream.frames, _STORED_BACKLOG, live=False)


@contextlib.contextmanager
def _coded(
    video: Video, format: VideoFormat | None, threads: int | None, options: Options
) -> Iterator[_Supply]:
    from mdcvideo.api.encoding import opened
    from mdcvideo.jit.pool import Pool
    from mdcvideo.schemes.registry import scheme_named

    scheme = scheme_named(options.scheme)
    options = replace(options, cbr=options.cbr or bool(options.bitrate and "cbr" in scheme.flags))
    scheme.check(options)
    with opened(video, format) as source, Pool(threads) as pool:
        if not (options.cbr or source.rereadable):
            raise SettingsError(
                f"{source.name} can be sent live only at a constant rate; give a --bitrate"
                if "cbr" in scheme.flags
                else f"scheme {scheme.name} has no --cbr to send {source.name} live; encode it first"
            )
        clip, opening = CountedClip(source), []
        (_, packets), responder = scheme.encode_with_feedback(clip, options, pool)
        for packet in packets:
            opening.append(packet)
            if not packet.is_parity and (header := header_in([packet.payload])):
                break
        else:
            raise MdcError(f"{source.name} gave no packets")
        # A responder keeps only its latest GOPs, so coding must not run far ahead of the wire.
        backlog = _ANSWERING_BACKLOG if responder else _CODED_BACKLOG_BYTES // options.mtu
        yield _Supply(
            header,
            itertools.chain(opening, packets),
            lambda: clip.count,
            backlog,
            not clip.rereadable,
            responder,
        )


class _Wire:
    """Puts each description on its path, and outlives a path that fails."""

    def __init__(self, sockets: Sockets, targets: list[Address], datagrams: Datagrams) -> None:
        self._sockets, self._targets, self._datagrams = sockets, targets, datagrams
        self._packets, self._bytes, self._failed = Counter[int](), Counter[int](), Counter[int]()

    def emit(self, packet: Packet) -> None:
        path = packet.description % len(self._targets)
        datagram = self._datagrams.wrap(packet)
        try:
            self._sockets.send(path, datagram, self._targets[path])
        except OSError as error:
            if not self._failed[packet.description]:
                said = f"cannot send to {self._targets[path]}: {error.strerror}; still trying"
                warnings.warn(said, MdcWarning, stacklevel=1)
            self._failed[packet.description] += 1
        else:
            self._packets[packet.description] += 1
            self._bytes[packet.description] += len(datagram)

    def tally(self, count: int) -> dict[str, PathSent]:
        if not self._packets:
            raise MdcError(f"no packet could be sent to {' or '.join(map(str, self._targets))}")
        return {
            LETTERS[n]: PathSent(str(target), self._packets[n], self._bytes[n], self._failed[n])
            for n, target in zip(range(count), itertools.cycle(self._targets))
        }


def _ends(to: str | Sequence[str], bind: str | Sequence[str]) -> tuple[list[Address], list[Address]]:
    """The local and the remote address of each path."""
    targets = [Address.parse(each, "--to") for each in ([to] if isinstance(to, str | int) else to)]
    hosts = [bind] if isinstance(bind, str) else bind
    if not targets or len(hosts) not in (0, len(targets)):
        raise SettingsError("give a --to for each path, and a --bind for each --to or for none")
    local = [Address.parse(f"[{each.strip('[]')}]:0", "--bind", any_port=True) for each in hosts]
    for here, there in zip(local, targets, strict=False):
        if here.family != there.family:
            raise SettingsError(f"--bind {here.place[0]} and --to {there} must both be IPv4, or both IPv6")
    return local or [each.anywhere() for each in targets], targets


def send(
    source: Source | Sequence[Source] | Video,
    to: str | Sequence[str],
    *,
    bind: str | Sequence[str] = (),
    key: bytes | str | None = None,
    format: VideoFormat | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    **options: Unpack[EncodeOptions],
) -> Sent:
    """Send a stream at its own pace; or code a video with `options`, at a constant rate, as it is sent.

    The descriptions are dealt out among the addresses in `to`. `bind` gives each path's local host.
    """
    local, targets = _ends(to, bind)
    datagrams = Datagrams(key)
    began = time.perf_counter()
    if not is_stored(source):
        supplied = _coded(source, format, threads, Options.parse(options))
    elif given := [name for name, value in options.items() if value]:
        raise SettingsError(f"--{given[0]} is for a video, and a stream is sent as it is; see `mdc extract`")
    else:
        supplied = _stored(source)  # type: ignore[arg-type]
    with Sockets(local) as sockets, supplied as supply:
        header = supply.header
        wire = _Wire(sockets, targets, datagrams)
        shown = 0
        if len(targets) > header.descriptions:
            raise SettingsError(
                f"{len(targets)} addresses are more than the descriptions; give at most {header.descriptions}"
            )

        def emit(packet: Packet) -> None:
            nonlocal shown
            wire.emit(packet)
            if progress and (reached := min(packet.gop * header.gop_length, supply.length())) > shown:
                progress(reached - shown)
                shown = reached

        # A camera's frames pile up during start-up, and would be late for good if they could not drain.
        lead = _LAUNCH_SECONDS + time.perf_counter() - began if supply.live else 0
        pacer = Pacer(header, emit, supply.backlog, lead)
        with answering(supply.responder, sockets, datagrams, wire.emit):
            pacer.run(supply.packets, supply.length)
    return Sent(pacer.frames, time.perf_counter() - began, wire.tally(header.descriptions))
