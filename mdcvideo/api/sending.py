"""`send`: stream over UDP in real time, from stored descriptions or from a video encoded on the fly."""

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
from mdcvideo.stream.files import StoredStream, StreamSource, description_path
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import LETTERS, MAX_DESCRIPTIONS, Packet
from mdcvideo.stream.schedule import departure
from mdcvideo.transport.datagrams import DatagramFraming
from mdcvideo.transport.feedback import serving_feedback
from mdcvideo.transport.pacer import Pacer
from mdcvideo.transport.udp import Address, Sockets

if TYPE_CHECKING:
    from mdcvideo.api.encoding import EncodeOptions, Video
    from mdcvideo.schemes.scheme import Responder

_STORED_BACKLOG = 512
"""Packets of a stored stream that are read ahead of the pacer."""
_CODED_BACKLOG_BYTES = 1 << 24
"""How far the encoder may run ahead of the pacer."""
_FEEDBACK_BACKLOG = 2
"""The same in packets, for a scheme with feedback, which can answer only for its latest GOPs."""
_LAUNCH_SECONDS = 2.0
"""An allowance for the process's start-up before `send` is called."""


@dataclass(frozen=True)
class PathSent:
    address: str
    packets: int
    bytes: int
    failed: int
    """Packets that the operating system refused, as when the interface is down."""


@dataclass(frozen=True)
class Sent:
    frames: int
    seconds: float
    descriptions: dict[str, PathSent]
    """By description letter."""


class _PacketSource(NamedTuple):
    """The packets to send, and what the pacer and the feedback channel need to know of their source."""

    header: Header
    packets: Iterator[Packet]
    frames_read: Callable[[], int]
    backlog: int
    live: bool
    responder: Responder | None = None


def is_stored(source: object) -> bool:
    """Whether `source` is an encoded stream (its name, files or bytes) rather than a video."""
    if isinstance(source, list | tuple):
        return bool(source) and isinstance(source[0], str | bytes | os.PathLike)
    if not isinstance(source, str | os.PathLike):
        return isinstance(source, bytes)
    path = Path(source)
    named = (description_path(source, each) for each in range(MAX_DESCRIPTIONS))
    return path.suffix == ".mdc" or ((path.is_dir() or not path.exists()) and any(map(Path.exists, named)))


@contextlib.contextmanager
def _stored(sources: StreamSource | Sequence[StreamSource]) -> Iterator[_PacketSource]:
    with StoredStream(sources) as stream:
        packets = (
            packet
            for gop in stream.received_gops()
            for packet in sorted(stream.packets(gop), key=lambda each: departure(stream.header, each))
        )
        yield _PacketSource(stream.header, packets, lambda: stream.frames, _STORED_BACKLOG, live=False)


@contextlib.contextmanager
def _coded(
    video: Video, format: VideoFormat | None, threads: int | None, options: Options
) -> Iterator[_PacketSource]:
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
        # The pacer needs the header, so encode as far as the first packet that carries it.
        for packet in packets:
            opening.append(packet)
            if packet.has_chunks and (header := header_in([packet.payload])):
                break
        else:
            raise MdcError(f"{source.name} gave no packets")
        backlog = _FEEDBACK_BACKLOG if responder else _CODED_BACKLOG_BYTES // options.mtu
        packets = itertools.chain(opening, packets)
        yield _PacketSource(header, packets, lambda: clip.count, backlog, not clip.rereadable, responder)


class _Transmitter:
    """Sends each description on its path and counts what was sent. A failing path warns, and is retried."""

    def __init__(self, sockets: Sockets, targets: list[Address], framing: DatagramFraming) -> None:
        self._sockets, self._targets, self._framing = sockets, targets, framing
        self._packets, self._bytes, self._failed = Counter[int](), Counter[int](), Counter[int]()

    def emit(self, packet: Packet) -> None:
        path = packet.description % len(self._targets)
        datagram = self._framing.wrap(packet)
        try:
            self._sockets.send(path, datagram, self._targets[path])
        except OSError as error:
            if not self._failed[packet.description]:
                message = f"cannot send to {self._targets[path]}: {error.strerror}; still trying"
                warnings.warn(message, MdcWarning, stacklevel=1)
            self._failed[packet.description] += 1
        else:
            self._packets[packet.description] += 1
            self._bytes[packet.description] += len(datagram)

    def totals(self, descriptions: int) -> dict[str, PathSent]:
        if not self._packets:
            raise MdcError(f"no packet could be sent to {' or '.join(map(str, self._targets))}")
        return {
            LETTERS[n]: PathSent(str(target), self._packets[n], self._bytes[n], self._failed[n])
            for n, target in zip(range(descriptions), itertools.cycle(self._targets))
        }


def _endpoints(to: str | Sequence[str], bind: str | Sequence[str]) -> tuple[list[Address], list[Address]]:
    """The local and the remote address of each path."""
    targets = [Address.parse(each, "--to") for each in ([to] if isinstance(to, str | int) else to)]
    hosts = [bind] if isinstance(bind, str) else bind
    if not targets or len(hosts) not in (0, len(targets)):
        raise SettingsError("give a --to for each path, and a --bind for each --to or for none")
    local = [Address.parse(f"[{each.strip('[]')}]:0", "--bind", any_port=True) for each in hosts]
    for here, there in zip(local, targets, strict=False):
        if here.family != there.family:
            raise SettingsError(f"--bind {here.sockaddr[0]} and --to {there} must both be IPv4, or both IPv6")
    return local or [each.default_source() for each in targets], targets


def send(
    source: StreamSource | Sequence[StreamSource] | Video,
    to: str | Sequence[str],
    *,
    bind: str | Sequence[str] = (),
    key: bytes | str | None = None,
    format: VideoFormat | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    **options: Unpack[EncodeOptions],
) -> Sent:
    """Send a stored stream in real time, or encode a video with `options` while sending it.

    A `bitrate` implies a constant rate. The descriptions are assigned to the addresses in `to` in turn.
    `bind` gives each path's local host.
    """
    local, targets = _endpoints(to, bind)
    framing = DatagramFraming(key)
    began = time.perf_counter()
    if not is_stored(source):
        packet_source = _coded(source, format, threads, Options.parse(options))
    # None, False and an empty `set` mean that an option is unset, but 0 is a value.
    elif given := [name for name, value in options.items() if value or (value == 0 and value is not False)]:
        raise SettingsError(f"--{given[0]} is for a video, and a stream is sent as it is; see `mdc extract`")
    else:
        packet_source = _stored(source)  # type: ignore[arg-type]
    with Sockets(local) as sockets, packet_source as stream:
        header = stream.header
        transmitter = _Transmitter(sockets, targets, framing)
        reported = 0
        if len(targets) > header.descriptions:
            raise SettingsError(f"more addresses than descriptions; give at most {header.descriptions}")

        def emit(packet: Packet) -> None:
            nonlocal reported
            transmitter.emit(packet)
            if progress and (reached := min(packet.gop * header.gop_length, stream.frames_read())) > reported:
                progress(reached - reported)
                reported = reached

        # A camera's frames queue up during start-up. Without a lead, that delay would never be recovered.
        lead = _LAUNCH_SECONDS + time.perf_counter() - began if stream.live else 0
        pacer = Pacer(header, emit, stream.backlog, lead)
        with serving_feedback(stream.responder, sockets, framing, transmitter.emit):
            pacer.run(stream.packets, stream.frames_read)
    return Sent(pacer.frames, time.perf_counter() - began, transmitter.totals(header.descriptions))
