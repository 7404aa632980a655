"""`send`: stream over UDP in real time, from stored descriptions or from a video encoded on the fly."""

from __future__ import annotations

import contextlib
import itertools
import os
import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple, Unpack

from mdcvideo.api.progress import CountedClip, Progress
from mdcvideo.errors import MdcError, SettingsError
from mdcvideo.jit.pool import Pool
from mdcvideo.media.format import VideoFormat
from mdcvideo.media.live_clip import LiveClip
from mdcvideo.schemes.options import Options
from mdcvideo.sound.encoding import SoundedClip, SoundRate, rate_beside_sound, sound_encoder
from mdcvideo.spelling import one_or_several
from mdcvideo.stream.depacketiser import with_header
from mdcvideo.stream.files import StoredStream, StreamSource, description_path
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import ENVELOPE_BYTES, LETTERS, MAX_DESCRIPTIONS, MIN_MTU, Packet
from mdcvideo.stream.sound import interleaved
from mdcvideo.transport.datagrams import MAX_PATHS, checked_key, framing_bytes
from mdcvideo.transport.drivers import SendingDriver
from mdcvideo.transport.feedback import FeedbackServer
from mdcvideo.transport.pacer import Pacer
from mdcvideo.transport.sender import Sender
from mdcvideo.transport.status import StatusCallback
from mdcvideo.transport.udp import Address, Interface, Sockets, parse_source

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
    dropped_frames: int = 0
    """Those of `frames` that came while the encoder was behind, and were left out."""


class _PacketSource(NamedTuple):
    """The packets to send, and what the pacer and the feedback channel need to know of their source."""

    header: Header
    packets: Iterator[Packet]
    frames_read: Callable[[], int]
    backlog: int
    live: bool
    channels: int
    """Of the sound; 0 if there is none."""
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
        channels = stream.sound.channels if stream.sound else 0
        yield _PacketSource(
            stream.header, stream.as_sent(), lambda: stream.frames, _STORED_BACKLOG, False, channels
        )


@contextlib.contextmanager
def _coded(
    video: Video,
    format: VideoFormat | None,
    threads: int | None,
    options: Options,
    rate: SoundRate | None,
    key: bytes | None,
) -> Iterator[_PacketSource]:
    from mdcvideo.api.encoding import opened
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
        sound = sound_encoder(source, rate, copies := scheme.description_count(options), live=True)
        clip = CountedClip(SoundedClip(source, sound) if sound else source)
        sound_kbps = copies * sound.rate.kbps(framing_bytes(key) - ENVELOPE_BYTES) if sound else 0
        with rate_beside_sound(options.bitrate, sound_kbps) as bitrate:
            options = _within_datagrams(replace(options, bitrate=bitrate), key)
            (_, packets), responder = scheme.encoding(clip, options, pool, has_feedback=True)
            header, packets = with_header(packets)
        if sound:
            packets = interleaved(header, packets, sound.packets_before)
        backlog = _FEEDBACK_BACKLOG if responder else _CODED_BACKLOG_BYTES // options.mtu
        live, channels = not clip.rereadable, sound.channels if sound else 0
        yield _PacketSource(header, packets, lambda: clip.count, backlog, live, channels, responder)


def endpoints(
    to: str | int | Sequence[str | int], bind: str | Sequence[str]
) -> tuple[list[Address | Interface], list[Address]]:
    """The local and the remote end of each path."""
    targets = [Address.parse(each, "--to") for each in one_or_several(to)]
    names = one_or_several(bind or ())
    if not targets or len(names) not in (0, len(targets)):
        raise SettingsError("give a --to for each path, and a --bind for each --to or for none")
    if len(targets) > MAX_PATHS:
        raise SettingsError(f"{len(targets)} addresses are too many; give at most {MAX_PATHS}")
    local = [parse_source(str(name), target) for name, target in zip(names, targets, strict=False)]
    return local or [each.default_source() for each in targets], targets


def _send_packets(
    stream: _PacketSource,
    driver: SendingDriver,
    lead: float,
    progress: Progress | None,
    status: StatusCallback | None,
) -> int:
    """Send a stream at the pace of its video, and return the count of its frames."""
    header, reported = stream.header, 0

    def emit(packet: Packet) -> None:
        nonlocal reported
        driver.send_packet(packet)
        if progress and (reached := min(packet.gop * header.gop_length, stream.frames_read())) > reported:
            progress(reached - reported)
            reported = reached

    pacer = Pacer(header, emit, stream.backlog, lead if stream.live else 0)
    feedback = FeedbackServer(stream.responder) if stream.responder else None
    with driver.running(status, feedback):
        pacer.run(stream.packets, stream.frames_read)
        if feedback:
            feedback.linger()
    return pacer.frames


def _totals(driver: SendingDriver, targets: list[Address], descriptions: int) -> dict[str, PathSent]:
    if not driver.packets.total():
        raise MdcError(f"no packet could be sent to {' or '.join(map(str, targets))}")
    return {
        LETTERS[n]: PathSent(str(target), driver.packets[n], driver.bytes[n], driver.failed[n])
        for n, target in zip(range(descriptions), itertools.cycle(targets))
    }


def _sound_rate(audio: float | str | None, options: Options, key: bytes | None) -> SoundRate | None:
    return SoundRate.parse(audio, options.mtu - framing_bytes(key) + ENVELOPE_BYTES)


def _within_datagrams(options: Options, key: bytes | None) -> Options:
    """The options for packets whose datagrams keep the `--mtu` and `--bitrate` that were asked for."""
    mtu = max(options.mtu - framing_bytes(key) + ENVELOPE_BYTES, MIN_MTU)
    return replace(options, mtu=mtu, bitrate=options.bitrate and options.bitrate * mtu / options.mtu)


def send(
    source: StreamSource | Sequence[StreamSource] | Video,
    to: str | int | Sequence[str | int],
    *,
    audio: float | str | None = None,
    bind: str | Sequence[str] = (),
    key: bytes | str | None = None,
    format: VideoFormat | None = None,
    threads: int | None = None,
    progress: Progress | None = None,
    status: StatusCallback | None = None,
    **options: Unpack[EncodeOptions],
) -> Sent:
    """Send a stored stream in real time, or encode a video with `options` while sending it.

    The video may be a `Camera`, which implies scheme "live".
    For scheme "live", `bitrate` is the most to send; for the others it is a constant rate. The descriptions
    are assigned to the addresses in `to` in turn. `bind` gives each path's local host or interface.
    `status` is called once a second, in another thread, with a `LinkStatus`. `audio` is as for `encode`.
    """
    local, targets = endpoints(to, bind)
    secret, began = checked_key(key), time.perf_counter()

    def lead() -> float:
        """A camera's frames queue up during start-up. Without a lead, that delay would never be recovered."""
        return _LAUNCH_SECONDS + time.perf_counter() - began

    if is_stored(source):
        # None, False and an empty `set` mean that an option is unset, but 0 is a value.
        flags = {**options, "audio": audio}
        if given := [name for name, value in flags.items() if value or (value == 0 and value is not False)]:
            raise SettingsError(
                f"--{given[0]} is for a video, and a stream is sent as it is; see `mdc extract`"
            )
        packet_source = _stored(source)  # type: ignore[arg-type]
    elif (chosen := Options.parse(options)).scheme != "live" and not isinstance(source, LiveClip):
        packet_source = _coded(source, format, threads, chosen, _sound_rate(audio, chosen, secret), secret)
    else:
        from mdcvideo.api.encoding import opened
        from mdcvideo.api.live_sending import LiveSource, check_options, live_options, ready_sender, send_live

        check_options(chosen := live_options(options), len(targets))
        rate = _sound_rate(audio, chosen, secret)
        with Sockets(local) as sockets, opened(source, format) as clip, Pool(threads) as pool:
            sound = sound_encoder(clip, rate, len(targets), live=True)
            sender = ready_sender(clip, chosen, secret, len(targets), pool, sound)
            driver, live = SendingDriver(sender, sockets, targets), LiveSource(clip, lead(), progress)
            send_live(live, sound, sender, driver, status)
        totals = _totals(driver, targets, len(targets))
        return Sent(live.frames, time.perf_counter() - began, totals, live.dropped)
    with Sockets(local) as sockets, packet_source as stream:
        header = stream.header
        if len(targets) > header.descriptions:
            raise SettingsError(f"more addresses than descriptions; give at most {header.descriptions}")
        driver = SendingDriver(
            Sender(header, len(targets), secret, channels=stream.channels), sockets, targets
        )
        frames = _send_packets(stream, driver, lead(), progress, status)
    return Sent(frames, time.perf_counter() - began, _totals(driver, targets, header.descriptions))
