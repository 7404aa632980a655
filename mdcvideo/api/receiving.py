"""`receive`: take a stream from UDP through a jitter buffer, and decode or record it in real time."""

from __future__ import annotations

import contextlib
import itertools
import warnings
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

from mdcvideo.api.decoding import frames_of
from mdcvideo.api.progress import Progress
from mdcvideo.channel.timing import DEFAULT_LATENCY_MS, MILLISECONDS
from mdcvideo.errors import MdcWarning, SettingsError, StreamError
from mdcvideo.media.format import Frame, VideoFormat
from mdcvideo.media.output import StrPath, check_writable
from mdcvideo.media.writing import check_video_path, write_video
from mdcvideo.schemes.live.warm_up import warm_up_decoder
from mdcvideo.schemes.options import between
from mdcvideo.spatial.conversion import converted
from mdcvideo.spelling import one_or_several
from mdcvideo.stream.files import stream_name, stream_paths, stream_writer
from mdcvideo.stream.packet import LETTERS
from mdcvideo.transport.datagrams import checked_key
from mdcvideo.transport.drivers import ReceivingDriver
from mdcvideo.transport.frame_buffer import FrameBuffer
from mdcvideo.transport.receiver import Buffer
from mdcvideo.transport.status import StatusCallback
from mdcvideo.transport.udp import Address, Sockets

DEFAULT_TIMEOUT, _MAX_TIMEOUT = 10, 1e7
_DROP_MESSAGES = {
    "late": "{} packets came too late (a longer --latency would keep them)",
    "overflow": "{} packets found the buffer full, as decoding or the output is too slow",
    "foreign": "{} packets belonged to another stream, or to one whose header never came",
    "damaged": "{} datagrams were not intact packets (or were sent with a key)",
    "forged": "{} datagrams failed authentication: the sender has another key, or none",
    "legacy": "{} packets came from a sender of release 0.1, and were refused",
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
    """Datagrams by cause: late, duplicate, overflow, foreign, damaged, forged, legacy and version."""


class Receiver:
    """Listens from the moment it is made. Iterate it for frames, or `save` it; either only once.

    If the sender is restarted, the frames of its new run follow those of the old.
    """

    def __init__(
        self, driver: ReceivingDriver, addresses: list[str], persist: bool, threads: int | None
    ) -> None:
        self._driver, self._persist, self._threads = driver, persist, threads
        self.addresses = addresses
        self._frame_count = 0
        self._first: tuple[Buffer, int] | None = None
        self._packets, self._lost, self._lost_gops = Counter[int](), Counter[int](), Counter[int]()
        self._dropped, self._phrases = Counter[str](), list[str]()

    def _next_stream(self, wait: bool) -> tuple[Buffer, int] | None:
        """The next run that has any frames, and the time of the first to show."""
        while buffer := self._driver.next_stream(wait):
            if isinstance(buffer, FrameBuffer):
                warm_up_decoder(buffer.header.format.chroma, buffer.header.format.depth)
            if (start := buffer.join()) is not None:
                return buffer, start
            self._dropped += buffer.dropped
            wait = True
        return None

    def _drops(self) -> Counter[str]:
        return self._dropped + self._driver.end.dropped

    def _drop_messages(self) -> list[str]:
        dropped = self._drops()
        return [text.format(dropped[cause]) for cause, text in _DROP_MESSAGES.items() if dropped[cause]]

    def _join(self) -> tuple[Buffer, int]:
        if not (self._first or self._driver.end.run):
            # The stream may be live, and loading kernels once it has begun would stall its picture.
            warm_up_decoder()
        self._first = self._first or self._next_stream(wait=True)
        if self._first is None:
            message = f"no stream came to {', '.join(self.addresses)}"
            raise StreamError("; ".join([message, *self._drop_messages()]))
        return self._first

    @property
    def format(self) -> VideoFormat:
        """The format of the decoded frames. Waits until a stream arrives."""
        return self._join()[0].header.output_format

    def _runs(self, record: StrPath | None, overwrite: bool) -> Generator[tuple[Buffer, int], None, None]:
        """Each run in turn. It is recorded while the caller works on it, and then accounted for."""
        names = _recording_names(record)
        found: tuple[Buffer, int] | None = self._join()
        while found:
            buffer = found[0]
            with contextlib.ExitStack() as stack:
                if name := next(names, None):
                    buffer.start_recording(
                        stack.enter_context(stream_writer(name, buffer.present, overwrite, live=True))
                    )
                # A live stream cannot be replayed, so finish the recording even if the caller fails.
                stack.callback(self._finish, buffer)
                yield found
            found = self._next_stream(self._persist) if self._persist or not buffer.has_ended else None

    def _finish(self, buffer: Buffer) -> None:
        self._driver.finish(buffer)
        buffer.drain()
        self._packets.update({description: buffer.received[description] for description in buffer.present})
        self._lost += buffer.lost
        self._lost_gops += buffer.lost_gops
        self._dropped += buffer.dropped
        self._phrases = buffer.damage.phrases() or self._phrases

    def _frames(
        self, runs: Iterator[tuple[Buffer, int]], skip_gaps: bool, progress: Progress | None
    ) -> Iterator[Frame]:
        wanted = self.format
        for buffer, start in runs:
            header, video = buffer.header, buffer.header.output_format
            if video != wanted:
                message = "the sender restarted in another format; its frames are converted to the first"
                warnings.warn(message, MdcWarning, stacklevel=2)
            decoded = frames_of(buffer, self._threads, start >> header.time_shift)
            for frame, now in zip(decoded, itertools.count(start, 1 << header.time_shift)):
                if buffer.frames and now >= buffer.frames:
                    break
                if not (skip_gaps and now // header.gop_length in buffer.empty_gops):
                    self._count_frame(progress)
                    yield converted(frame, video, wanted)

    def _count_frame(self, progress: Progress | None) -> None:
        self._frame_count += 1
        if progress:
            progress(1)

    def __iter__(self) -> Iterator[Frame]:
        return self._frames(self._runs(None, False), False, None)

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

        `skip_gaps` leaves out the frames of GOPs of which nothing came. The runs of a sender that was
        restarted are recorded as `record`-2, `record`-3 and so on.
        """
        check_outputs(path, record, overwrite)
        video = self.format
        with contextlib.closing(self._runs(record, overwrite)) as runs, contextlib.closing(self):
            if path is not None:
                write_video(
                    path, video, self._frames(runs, skip_gaps, progress), overwrite=overwrite, live=True
                )
            else:
                for buffer, start in runs:
                    for _ in itertools.takewhile(
                        buffer.exists, itertools.count(start, 1 << buffer.header.time_shift)
                    ):
                        self._count_frame(progress)
        return self._summary()

    def _summary(self) -> Received:
        parts = {
            LETTERS[n]: PathReceived(self._packets[n], self._lost[n], self._lost_gops[n])
            for n in sorted(self._packets)
        }
        if phrases := self._phrases + self._drop_messages():
            warnings.warn("; ".join(phrases), MdcWarning, stacklevel=3)
        buffer, start = self._join()
        first_frame = (
            buffer.first_frame if isinstance(buffer, FrameBuffer) else start >> buffer.header.time_shift
        )
        return Received(self._frame_count, first_frame, parts, dict(self._drops()))

    def stop(self) -> None:
        """End the stream, keeping what has arrived. Any thread or signal handler may call this."""
        self._driver.stop()

    def close(self) -> None:
        self._driver.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def _recording_names(record: StrPath | None) -> Iterator[StrPath]:
    """A name for each run. Those after the first never replace a file."""
    if record is not None:
        yield record
        for number in itertools.count(2):
            name = f"{stream_name(record)}-{number}"
            if not any(path.exists() for path in stream_paths(name)):
                yield name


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
    timeout: float | str | None = None,
    threads: int | None = None,
    persist: bool = False,
    legacy: bool = True,
    status: StatusCallback | None = None,
) -> Receiver:
    """Listen on ports of loopback, or at HOST:PORT. Any description may come to any of them.

    `latency` is in milliseconds. It gives up after `wait` seconds without a stream, and ends one
    after `timeout` seconds of silence; 0 is never. With `persist` it listens on after a stream has ended,
    for the next. `legacy` accepts senders of release 0.1, which do not encrypt. `status` is called once a
    second, in another thread, with a `LinkStatus`.
    """
    addresses = [Address.parse(each, "--listen", any_port=True) for each in one_or_several(listen)]
    if not addresses:
        raise SettingsError("give a --listen for each path")
    parse_seconds = between(0, _MAX_TIMEOUT).parse
    timeout = (0 if persist else DEFAULT_TIMEOUT) if timeout is None else timeout
    timeouts = parse_seconds(wait, "--wait"), parse_seconds(timeout, "--timeout")
    latency_seconds = MILLISECONDS.parse(latency, "--latency") / 1000
    if not (secret := checked_key(key)) and (exposed := [each for each in addresses if not each.is_loopback]):
        message = f"with no --key-file, anyone who can reach {exposed[0]} can replace or end the stream"
        warnings.warn(message, MdcWarning, stacklevel=2)
    sockets = Sockets(addresses)
    driver = ReceivingDriver(sockets, latency_seconds, secret, legacy)
    driver.start(*timeouts, status)
    return Receiver(driver, [str(each) for each in sockets.addresses], persist, threads)
