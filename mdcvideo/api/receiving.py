"""`receive`: take a stream from UDP through a jitter buffer, and decode or record it in real time."""

from __future__ import annotations

import contextlib
import itertools
import warnings
from collections import Counter
from collections.abc import Generator, Iterator, Sequence
from typing import Self

from mdcvideo.api.decoding import frames_of
from mdcvideo.api.progress import Progress
from mdcvideo.api.received import Received, Totals, drop_messages
from mdcvideo.api.received_sound import ReceivedSound
from mdcvideo.channel.timing import DEFAULT_LATENCY_MS, MILLISECONDS
from mdcvideo.errors import MdcWarning, SettingsError, StreamError
from mdcvideo.media.format import Frame, VideoFormat
from mdcvideo.media.output import StrPath, check_writable
from mdcvideo.media.writing import COMPRESSED_SUFFIXES, check_video_path, write_video
from mdcvideo.schemes.live.warm_up import warm_up_decoder
from mdcvideo.schemes.options import between
from mdcvideo.schemes.registry import video_scheme_of
from mdcvideo.spatial.conversion import converted
from mdcvideo.spelling import one_or_several
from mdcvideo.stream.files import stream_name, stream_paths, stream_writer
from mdcvideo.transport.datagrams import checked_key
from mdcvideo.transport.drivers import ReceivingDriver
from mdcvideo.transport.frame_buffer import FrameBuffer
from mdcvideo.transport.receiver import Buffer
from mdcvideo.transport.status import LinkStatus, StatusCallback
from mdcvideo.transport.udp import Address, Sockets
from mdcvideo.viewing.viewers import Viewers

DEFAULT_TIMEOUT, _MAX_TIMEOUT = 10, 1e7


class Receiver:
    """Listens from the moment it is made. Iterate it for frames, or `save` it; either only once.

    If the sender is restarted, the frames of its new run follow those of the old. Forwarding and the monitor
    page get each frame as it is decoded, so they need one of the two; `save()` with no path will do.
    """

    def __init__(
        self,
        driver: ReceivingDriver,
        addresses: list[str],
        viewers: Viewers,
        persist: bool,
        threads: int | None,
    ) -> None:
        self._driver, self._persist, self._threads = driver, persist, threads
        self.addresses, self._viewers = addresses, viewers
        self.monitor_url, self.sdp_paths = viewers.monitor_url, viewers.sdp_paths
        self._frame_count = 0
        self._first: tuple[Buffer, int] | None = None
        self._totals = Totals()

    def _next_stream(self, wait: bool) -> tuple[Buffer, int] | None:
        """The next run that has any frames, and the time of the first to show."""
        while buffer := self._driver.next_stream(wait):
            if isinstance(buffer, FrameBuffer):
                warm_up_decoder(buffer.header.format.chroma, buffer.header.format.depth)
            if (start := buffer.join()) is not None:
                # After joining late, the picture begins at the next entry point.
                entry = video_scheme_of(buffer.header).next_entry(buffer.header, start)
                return buffer, entry if entry == start or buffer.exists(entry) else start
            self._totals.dropped += buffer.dropped
            wait = True
        return None

    def _drops(self) -> Counter[str]:
        return self._totals.dropped + self._driver.end.dropped

    def _join(self) -> tuple[Buffer, int]:
        if not (self._first or self._driver.end.run):
            # The stream may be live, and loading kernels once it has begun would stall its picture.
            warm_up_decoder()
        self._first = self._first or self._next_stream(wait=True)
        if self._first is None:
            message = f"no stream came to {', '.join(self.addresses)}"
            raise StreamError("; ".join([message, *drop_messages(self._drops())]))
        return self._first

    @property
    def format(self) -> VideoFormat:
        """The format of the decoded frames. Waits until a stream arrives."""
        return self._join()[0].header.output_format

    @property
    def status(self) -> LinkStatus:
        """The paths' state over the latest second. It has no paths until a stream has come."""
        return self._viewers.status

    def _runs(self, record: StrPath | None, overwrite: bool) -> Generator[tuple[Buffer, int], None, None]:
        """Each run in turn. It is recorded while the caller works on it, and then accounted for."""
        names = _recording_names(record)
        found: tuple[Buffer, int] | None = self._join()
        while found:
            buffer = found[0]
            with contextlib.ExitStack() as stack:
                if name := next(names, None):
                    write = stack.enter_context(stream_writer(name, buffer.present, overwrite, live=True))
                    buffer.start_recording(write)
                    buffer.sound.start_recording(write, buffer.stream or 0)
                # A live stream cannot be replayed, so finish the recording even if the caller fails.
                stack.callback(self._finish, buffer)
                yield found
            found = self._next_stream(self._persist) if self._persist or not buffer.has_ended else None

    def _finish(self, buffer: Buffer) -> None:
        self._driver.finish(buffer)
        buffer.sound.take()
        buffer.drain()
        self._totals.add(buffer)

    def _sound(self, to_file: bool = False) -> ReceivedSound:
        latency = self._driver.end.latency
        return ReceivedSound(self._join()[0], self.format, latency, to_file, self._viewers.play_sound)

    def _frames(
        self,
        runs: Iterator[tuple[Buffer, int]],
        sound: ReceivedSound | None,
        skip_gaps: bool,
        progress: Progress | None,
    ) -> Iterator[Frame]:
        wanted, sound = self.format, sound or self._sound()
        for buffer, start in runs:
            header, video = buffer.header, buffer.header.output_format
            if video != wanted:
                message = "the sender restarted in another format; its frames are converted to the first"
                warnings.warn(message, MdcWarning, stacklevel=2)
            decoded = frames_of(buffer, self._threads, start >> header.time_shift)
            burst = max(header.gop_length >> header.time_shift, 1)
            self._viewers.begin_run(bool(buffer.sound.channels))
            sound.begin_run(buffer, start)
            for frame, now in zip(decoded, itertools.count(start, 1 << header.time_shift)):
                if buffer.frames and now >= buffer.frames:
                    break
                is_gap = now // header.gop_length in buffer.empty_gops
                sound.advance(None if is_gap and skip_gaps else self._frame_count)
                if not (is_gap and skip_gaps):
                    self._count_frame(progress)
                    shown = converted(frame, video, wanted)
                    # A gap's frames come late and all at once, which would put a player behind.
                    if not is_gap:
                        self._viewers.show(
                            shown, wanted, header.seconds(now - start), burst, sound.take_fresh()
                        )
                    yield shown
            sound.end_run()
            self._totals.concealed_sound = sound.concealed_seconds

    def _count_frame(self, progress: Progress | None) -> None:
        self._frame_count += 1
        if progress:
            progress(1)

    def __iter__(self) -> Iterator[Frame]:
        return self._frames(self._runs(None, False), None, False, None)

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
                sound = self._sound(check_video_path(path, overwrite=overwrite) in COMPRESSED_SUFFIXES)
                frames = self._frames(runs, sound, skip_gaps, progress)
                write_video(path, video, frames, overwrite=overwrite, live=True, sound=sound.track)
            elif self._viewers:
                for _frame in self._frames(runs, None, skip_gaps, progress):
                    pass
            else:
                for buffer, start in runs:
                    for _ in itertools.takewhile(
                        buffer.exists, itertools.count(start, 1 << buffer.header.time_shift)
                    ):
                        buffer.sound.take()
                        self._count_frame(progress)
        return self._summary()

    def _summary(self) -> Received:
        if phrases := self._totals.phrases() + drop_messages(self._drops()):
            warnings.warn("; ".join(phrases), MdcWarning, stacklevel=3)
        buffer, start = self._join()
        first_frame = (
            buffer.first_frame if isinstance(buffer, FrameBuffer) else start >> buffer.header.time_shift
        )
        return Received(self._frame_count, first_frame, self._totals.descriptions(), dict(self._drops()))

    def stop(self) -> None:
        """End the stream, keeping what has arrived. Any thread or signal handler may call this."""
        self._driver.stop()

    def close(self) -> None:
        self._driver.close()
        self._viewers.close()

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
    forward: str | Sequence[str] = (),
    monitor: str | int | None = None,
    overwrite: bool = False,
) -> Receiver:
    """Listen on ports of loopback, or at HOST:PORT. Any description may come to any of them.

    `latency` is in milliseconds. It gives up after `wait` seconds without a stream, and ends one
    after `timeout` seconds of silence; 0 is never. With `persist` it listens on after a stream has ended,
    for the next. `legacy` accepts senders of release 0.1, which do not encrypt. `status` is called once a
    second, in another thread, with a `LinkStatus`.

    `forward` names rtp://, udp:// or srt:// addresses that get the picture as H.264. Each of RTP gets an SDP
    file, which replaces another only with `overwrite`. `monitor` is the [HOST:]PORT at which to serve a page.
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
    bound = [str(each) for each in sockets.addresses]
    with contextlib.ExitStack() as on_failure:
        on_failure.enter_context(sockets)
        viewers = Viewers(one_or_several(forward or ()), monitor, overwrite, bound)
        on_failure.pop_all()

    def note(latest: LinkStatus) -> None:
        viewers.note(latest)
        if status:
            status(latest)

    driver = ReceivingDriver(sockets, latency_seconds, secret, legacy)
    driver.start(*timeouts, note)
    return Receiver(driver, bound, viewers, persist, threads)
