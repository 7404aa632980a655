"""`receive`: take a stream from UDP through a jitter buffer, and decode or record it in real time."""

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
from mdcvideo.transport.datagrams import DatagramFraming, Forged
from mdcvideo.transport.feedback import RESPONSE, FeedbackClient
from mdcvideo.transport.jitter import JitterBuffer
from mdcvideo.transport.udp import Address, Sockets

DEFAULT_LATENCY_MS, DEFAULT_TIMEOUT = 200, 10
_MAX_LATENCY_MS, _MAX_TIMEOUT = 60_000, 1e7
_POLL_SECONDS = 0.05
_FINAL_POLLS = 64
"""Polls after stopping: enough to empty the socket buffers, but bounded in case of a flood."""
_DROP_MESSAGES = {
    "late": "{} packets came too late (a longer --latency would keep them)",
    "overflow": "{} packets found the buffer full, as decoding or the output is too slow",
    "foreign": "{} packets belonged to another stream, or to one whose header never came",
    "damaged": "{} datagrams were not intact packets (or were sent with a key)",
    "forged": "{} datagrams failed authentication with this key",
    "version": "{} packets were of another version of the format",
}


@dataclass(frozen=True)
class PathReceived:
    packets: int
    missing_packets: int
    """Counted only in the GOPs of which some packet was in time."""
    missing_segments: int
    """GOPs of which no packet was in time."""


@dataclass(frozen=True)
class Received:
    frames: int
    first_frame: int
    """The first frame's index in the sender's video: above 0 after joining late."""
    descriptions: dict[str, PathReceived]
    """By description letter."""
    dropped: dict[str, int]
    """Datagrams by cause: late, duplicate, overflow, foreign, damaged, forged and version."""


class Receiver:
    """Listens from the moment it is made. Iterate it for frames, or `save` it; either only once."""

    def __init__(
        self,
        sockets: Sockets,
        framing: DatagramFraming,
        latency_seconds: float,
        wait: float,
        timeout: float,
        threads: int | None,
    ) -> None:
        self._sockets, self._framing, self._threads = sockets, framing, threads
        self.addresses = [str(each) for each in sockets.addresses]
        self._stopping, self._frame_count = False, 0
        self._start: int | None = None
        self._feedback = FeedbackClient(sockets, framing)
        self._buffer = JitterBuffer(latency_seconds, self._feedback.ask)
        self._listener = threading.Thread(target=self._listen, args=(wait, timeout), daemon=True)
        self._listener.start()

    def _listen(self, wait: float, timeout: float) -> None:
        """The network thread: fill the jitter buffer until `stop`, or until the silence is too long."""
        buffer = self._buffer
        try:
            while not self._stopping:
                self._read(_POLL_SECONDS)
                limit = wait if buffer.stream is None else timeout
                if limit and buffer.silence() > limit:
                    if buffer.stream is not None and not buffer.has_ended:
                        message = f"nothing came for {limit:g} s, so the stream is taken to be over"
                        warnings.warn(message, MdcWarning, stacklevel=1)
                    break
            for _ in range(_FINAL_POLLS):
                self._read(0)
        finally:
            buffer.close()

    def _read(self, timeout: float) -> None:
        for path, datagram, origin in self._sockets.receive(timeout):
            self._accept(datagram, path, origin)

    def _accept(self, datagram: bytes, path: int, origin: Address) -> None:
        try:
            packet = self._framing.unwrap(datagram)
        except OtherVersion:
            self._buffer.dropped["version"] += 1
        except Malformed as error:
            self._buffer.dropped["forged" if isinstance(error, Forged) else "damaged"] += 1
        else:
            if packet.symbol != RESPONSE:
                self._buffer.offer(packet)
            if packet.stream == self._buffer.stream:
                self._feedback.observe(packet, path, origin)

    def _drop_messages(self) -> list[str]:
        dropped = self._buffer.dropped
        return [text.format(dropped[cause]) for cause, text in _DROP_MESSAGES.items() if dropped[cause]]

    def _join(self) -> int:
        """Wait for a stream, and return the time of the first frame to show."""
        if self._start is None:
            self._start = self._buffer.join()
        if self._start is None:
            message = f"no stream came to {', '.join(self.addresses)}"
            raise StreamError("; ".join([message, *self._drop_messages()]))
        return self._start

    @property
    def format(self) -> VideoFormat:
        """The format of the decoded frames. Waits until a stream arrives."""
        self._join()
        return self._buffer.header.output_format

    def _times(self) -> Iterator[int]:
        """The times of the frames to show, as frame indices in the video that was encoded."""
        start = self._join()
        return itertools.count(start, 1 << self._buffer.header.time_shift)

    def _frames(self, skip_gaps: bool, progress: Progress | None = None) -> Iterator[Frame]:
        buffer, times = self._buffer, self._times()
        decoded = frames_of(buffer, self._threads, self._join() >> buffer.header.time_shift)
        for frame, now in zip(decoded, times, strict=False):
            if buffer.frames and now >= buffer.frames:
                break
            if not (skip_gaps and now // buffer.header.gop_length in buffer.empty_gops):
                self._count_frame(progress)
                yield frame

    def _count_frame(self, progress: Progress | None) -> None:
        self._frame_count += 1
        if progress:
            progress(1)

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
                buffer.start_recording(stack.enter_context(stream_writer(record, buffer.present, overwrite)))
            try:
                if path is not None:
                    write_video(path, video, self._frames(skip_gaps, progress), overwrite=overwrite)
                else:
                    for _ in itertools.takewhile(buffer.exists, self._times()):
                        self._count_frame(progress)
            except (BrokenPipeError, MdcError) as error:
                # A live stream cannot be replayed, so finish the recording even if the video failed.
                failure = error
            self.close()
            buffer.drain()
        if failure:
            raise failure
        return self._summary()

    def _summary(self) -> Received:
        buffer = self._buffer
        parts = {
            LETTERS[n]: PathReceived(buffer.received[n], buffer.lost[n], buffer.lost_gops[n])
            for n in sorted(buffer.present)
        }
        if phrases := buffer.damage.phrases() + self._drop_messages():
            warnings.warn("; ".join(phrases), MdcWarning, stacklevel=3)
        first_frame = self._join() >> buffer.header.time_shift
        return Received(self._frame_count, first_frame, parts, dict(+buffer.dropped))

    def stop(self) -> None:
        """End the stream, keeping what has arrived. Any thread or signal handler may call this."""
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
    """Check that the outputs can be written, so that an error is raised before waiting for a stream."""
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
    given = [listen] if isinstance(listen, str | int) else listen
    addresses = [Address.parse(each, "--listen", any_port=True) for each in given]
    if not addresses:
        raise SettingsError("give a --listen for each path")
    parse_seconds = between(0, _MAX_TIMEOUT).parse
    timeouts = (parse_seconds(wait, "--wait"), parse_seconds(timeout, "--timeout"))
    framing = DatagramFraming(key)
    latency_seconds = between(0, _MAX_LATENCY_MS).parse(latency, "--latency") / 1000
    return Receiver(Sockets(addresses), framing, latency_seconds, *timeouts, threads)
