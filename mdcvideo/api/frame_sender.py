"""`open_sender`: send NumPy frames as the caller makes them."""

from __future__ import annotations

import functools
import threading
from collections.abc import Callable, Sequence
from typing import Self, Unpack

from mdcvideo.api.encoding import EncodeOptions
from mdcvideo.api.live_sending import check_options, live_options
from mdcvideo.api.sending import Sent, endpoints, send
from mdcvideo.errors import MdcError, SettingsError
from mdcvideo.media.arrays import ArrayClip, ArrayFrame, converted_frame
from mdcvideo.media.format import VideoFormat
from mdcvideo.media.live_clip import PushedClip
from mdcvideo.transport.datagrams import checked_key
from mdcvideo.transport.status import LinkStatus, StatusCallback
from mdcvideo.transport.waiting import WAKE_SECONDS, join


class FrameSender:
    """Codes and sends, in a thread of its own, the frames that are pushed into it."""

    def __init__(
        self, run: Callable[..., Sent], format: VideoFormat | None, callback: StatusCallback | None
    ) -> None:
        self._run, self._format, self._callback = run, format, callback
        self._clip: PushedClip | None = None
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._status = LinkStatus(0, {}, None, 0)
        self._sent = Sent(0, 0, {})
        self._failure: BaseException | None = None
        self._pushed, self._closed = 0, False

    @property
    def status(self) -> LinkStatus:
        """The link's state in the last whole second. It has no paths until a second after the first push."""
        return self._status

    def push(self, frame: ArrayFrame) -> None:
        """Hand over a frame, which is copied: a tuple of planes, a grey array or an RGB array.

        The first call waits while the encoder starts. Later ones return at once, and a frame is dropped if
        the encoder is still busy when newer ones come.
        """
        if self._closed:
            raise MdcError("the sender is closed")
        clip = self._clip or self._start(ArrayClip([frame], self._format).format)
        if self._failure:
            raise self._failure
        clip.push(converted_frame(frame, clip.format, self._pushed))
        self._pushed += 1

    def _start(self, format: VideoFormat) -> PushedClip:
        self._clip = PushedClip("the pushed frames", format)
        self._thread.start()
        while not self._clip.await_reader(WAKE_SECONDS) and self._thread.is_alive():
            pass
        return self._clip

    def _work(self) -> None:
        try:
            self._sent = self._run(self._clip, status=self._note_status)
        except BaseException as error:
            self._failure = error

    def _note_status(self, status: LinkStatus) -> None:
        self._status = status
        if self._callback:
            self._callback(status)

    def close(self) -> Sent:
        """Send the last frame and end the stream. It may be called again, for the totals."""
        self._finish()
        if self._failure:
            raise self._failure
        return self._sent

    def _finish(self) -> None:
        self._closed = True
        if self._clip:
            self._clip.close()
            join(self._thread)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind:
            self._finish()
        else:
            self.close()


def open_sender(
    to: str | int | Sequence[str | int],
    *,
    bind: str | Sequence[str] = (),
    key: bytes | str | None = None,
    format: VideoFormat | None = None,
    threads: int | None = None,
    status: StatusCallback | None = None,
    **options: Unpack[EncodeOptions],
) -> FrameSender:
    """A sender to `push` frames into, with scheme "live". The arguments are those of `send`.

    Without a `format`, the first frame gives the size, and the rate is taken to be 30 frames/s.
    """
    check_options(live_options(options), len(endpoints(to, bind)[1]))
    checked_key(key)
    if not isinstance(format, VideoFormat | None):
        raise SettingsError(f"format must be a VideoFormat, not {type(format).__name__}")
    run = functools.partial(send, to=to, bind=bind, key=key, threads=threads, **options)
    return FrameSender(run, format, status)
