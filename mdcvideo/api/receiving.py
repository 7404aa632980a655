"""A stream from UDP paths, decoded as it comes."""

from __future__ import annotations

import contextlib
import itertools
import threading
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Self

from mdcvideo.api.decoding import frames_of
from mdcvideo.api.progress import Progress
from mdcvideo.errors import MdcError, MdcWarning, SettingsError, StreamError
from mdcvideo.media.format import Frame, VideoFormat
from mdcvideo.media.output import StrPath, check_writable
from mdcvideo.media.writing import check_video_path, write_video
from mdcvideo.schemes.options import between
from mdcvideo.stream.bits import Malformed
from mdcvideo.stream.files import stream_paths, stream_writer
from mdcvideo.stream.packet import LETTERS, OtherVersion
from mdcvideo.transport.datagrams import Datagrams, Forged
from mdcvideo.transport.feedback import ANSWER, Asker
from mdcvideo.transport.jitter import JitterBuffer
from mdcvideo.transport.udp import Address, Sockets

DEFAULT_LATENCY_MS, DEFAULT_TIMEOUT = 200, 10
_MAX_LATENCY_MS, _MAX_TIMEOUT = 60_000, 1e7
_POLL_SECONDS = 0.05
_LAST_READS = 64
"""Enough to empty the system's buffers, and an end in spite of a flood."""
_DROPPED = {
    "late": "{} packets came too late (a longer --latency would keep them)",
    "overflow": "{} packets found the buffer full, as decoding or the output is too slow",
    "foreign": "{} packets were not of the stream, or had no header with them",
    "damaged": "{} datagrams were no sound packets (or were sent with a key)",
    "forged": "{} datagrams were not made with this key",
    "version": "{} packets were of another version of the format",
}


@dataclass(frozen=True)
class PathReceived:
    packets: int
    missing_packets: int
    """Of the GOPs of which something came in time."""
    missing_segments: int


@dataclass(frozen=True)
class Received:
    frames: int
    first_frame: int
    """Where in the sender's video they begin: above 0 after joining late."""
    descriptions: dict[str, PathReceived]
    """By letter."""
    dropped: dict[str, int]
    """Datagrams by cause: late, duplicate, overflow, foreign, damaged, forged and version."""


class Receiver:
    """Listens from the moment it is made. Iterate it for frames, or `save` it; either only once."""

    def __init__(
        self,
        sockets: Sockets,
        datagrams: Datagrams,
        buffer: JitterBuffer,
        patience: tuple[float, float],
        threads: int | None,
    ) -> None:
        self._sockets = sockets
        self._datagrams = datagrams
        self._buffer = buffer
        self._threads = threads
        self.addresses = [str(each) for each in sockets.addresses]
        self._stopping, self._start, self._count = False, -1, 0
        self._asker = Asker(sockets, datagrams)
        buffer.ask = self._asker.ask
        self._listener = threading.Thread(target=self._listen, args=patience, daemon=True)
        self._listener.start()

    def _listen(self, wait: float, timeout: float) -> None:
        buffer = self._buffer
        try:
            while not self._stopping:
                self._read(_POLL_SECONDS)
                limit = wait if buffer.stream is None else timeout
                if limit and buffer.silence() > limit:
                    if buffer.stream is not None and not buffer.has_ended:
                        said = f"nothing came for {limit:g} s, so the stream is taken to be over"
                        warnings.warn(said, MdcWarning, stacklevel=1)
                    break
            for _ in range(_LAST_READS):
                self._read(0)
        finally:
            buffer.close()

    def _read(self, timeout: float) -> None:
        for path, datagram, origin in self._sockets.receive(timeout):
            self._accept(datagram, path, origin)

    def _accept(self, datagram: bytes, path: int, origin: Address) -> None:
        try:
            packet = self._datagrams.unwrap(datagram)
        except OtherVersion:
            self._buffer.dropped["version"] += 1
        except Malformed as error:
            self._buffer.dropped["forged" if isinstance(error, Forged) else "damaged"] += 1
        else:
            if packet.symbol != ANSWER:
                self._buffer.offer(packet)
            if packet.stream == self._buffer.stream:
                self._asker.heard(packet, path, origin)

    def _dropped(self) -> list[str]:
        return [
            text.format(count) for cause, text in _DROPPED.items() if (count := self._buffer.dropped[cause])
        ]

    def _join(self) -> int:
        if self._start < 0:
            if (start := self._buffer.join()) is None:
                raise StreamError(
                    "; ".join([f"no stream came to {', '.join(self.addresses)}", *self._dropped()])
                )
            self._start = start
        return self._start

    @property
    def format(self) -> VideoFormat:
        """Of the frames; waits for a stream."""
        self._join()
        return self._buffer.header.output_format

    def _times(self) -> Iterator[int]:
        """Those of the frames to show, in the sender's video."""
        start = self._join()
        return itertools.count(start, 1 << self._buffer.header.time_shift)

    def _frames(self, skip_gaps: bool, progress: Progress | None = None) -> Iterator[Frame]:
        buffer, times = self._buffer, self._times()
        decoded = frames_of(buffer, self._threads, self._start >> buffer.header.time_shift)
        for frame, now in zip(decoded, times, strict=False):
            if buffer.frames and now >= buffer.frames:
                break
            if not (skip_gaps and now // buffer.header.gop_length in buffer.silent):
                self._count += 1
                if progress:
                    progress(1)
                yield frame

    def __iter__(self) -> Iterator[Frame]:
        return self._frames(skip_gaps=False)

    def save(
        self,
        path: StrPath | None = None,
        *,
        record: StrPath | None = None,
        skip_gaps: bool = False,
        overwrite: bool = False,
        progress: Progress | None = None,
    ) -> Received:
        """Write the video, or `record` the packets that were in time, or both, until the stream ends.

        `skip_gaps` leaves out the frames of GOPs of which nothing came.
        """
        check_outputs(path, record, overwrite)
        video, buffer, failure = self.format, self._buffer, None
        with contextlib.ExitStack() as stack:
            if record is not None:
                buffer.record = stack.enter_context(stream_writer(record, buffer.present, overwrite))
            try:
                if path is not None:
                    write_video(path, video, self._frames(skip_gaps, progress), overwrite=overwrite)
                for _ in itertools.takewhile(buffer.exists, self._times()) if path is None else ():
                    self._count += 1
                    if progress:
                        progress(1)
            except (BrokenPipeError, MdcError) as error:
                # A live stream cannot be had again, so the recording outlives the video.
                failure = error
            self.close()
            buffer.drain()
        if failure:
            raise failure
        return self._outcome()

    def _outcome(self) -> Received:
        buffer = self._buffer
        parts = {
            LETTERS[n]: PathReceived(buffer.received[n], buffer.lost[n], buffer.dark[n])
            for n in sorted(buffer.present)
        }
        if phrases := buffer.damage.phrases() + self._dropped():
            warnings.warn("; ".join(phrases), MdcWarning, stacklevel=3)
        return Received(self._count, self._start >> buffer.header.time_shift, parts, dict(+buffer.dropped))

    def stop(self) -> None:
        """End the stream here, with all that has come. Any thread or signal handler may call this."""
        self._stopping = True

    def close(self) -> None:
        self.stop()
        self._listener.join()
        self._sockets.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def check_outputs(path: StrPath | None, record: StrPath | None, overwrite: bool) -> None:
    """Refuse now what would be refused once a stream came."""
    if path is not None:
        check_video_path(path, overwrite=overwrite)
    if record is not None:
        check_writable(stream_paths(record), overwrite)


def receive(
    listen: str | int | Sequence[str | int],
    *,
    key: bytes | str | None = None,
    latency: float | str = DEFAULT_LATENCY_MS,
    wait: float | str = 0,
    timeout: float | str = DEFAULT_TIMEOUT,
    threads: int | None = None,
) -> Receiver:
    """Listen on ports of loopback, or at HOST:PORT. Any description may come to any of them.

    `latency` is in milliseconds. It gives up after `wait` seconds without a stream, and ends one
    after `timeout` seconds of silence; 0 is never.
    """
    places = [listen] if isinstance(listen, str | int) else listen
    addresses = [Address.parse(each, "--listen", any_port=True) for each in places]
    if not addresses:
        raise SettingsError("give a --listen for each path")
    seconds = between(0, _MAX_TIMEOUT).parse
    patience = (seconds(wait, "--wait"), seconds(timeout, "--timeout"))
    datagrams = Datagrams(key)
    buffer = JitterBuffer(between(0, _MAX_LATENCY_MS).parse(latency, "--latency") / 1000)
    return Receiver(Sockets(addresses), datagrams, buffer, patience, threads)
