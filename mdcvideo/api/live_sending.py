"""Sending with the `live` scheme, which fits each frame to the link as it is at that moment."""

from __future__ import annotations

import operator
import time
from collections.abc import Iterator, Mapping
from dataclasses import replace

from mdcvideo.api.progress import CountedClip, Progress
from mdcvideo.errors import SettingsError
from mdcvideo.jit.pool import Pool
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import Frame
from mdcvideo.media.live_clip import LiveClip
from mdcvideo.schemes.live.scheme import LIVE
from mdcvideo.schemes.live.warm_up import warm_up_encoder
from mdcvideo.schemes.options import Options
from mdcvideo.sound.encoding import SoundEncoder, rate_beside_sound
from mdcvideo.stream.packet import ENVELOPE_BYTES
from mdcvideo.transport.datagrams import framing_bytes
from mdcvideo.transport.drivers import SendingDriver
from mdcvideo.transport.live_sender import LiveSender
from mdcvideo.transport.pacer import TRAILER_COPIES, TRAILER_GAP_SECONDS, freshest, paced
from mdcvideo.transport.status import StatusCallback

_by_path = operator.attrgetter("path")


def live_options(flags: Mapping[str, object]) -> Options:
    """The options for a source that does not wait. Only `live` can leave out a frame to keep up with one."""
    options = Options.parse({**flags, "scheme": flags.get("scheme") or "live"})
    if options.scheme != "live":
        raise SettingsError(
            f"scheme {options.scheme} cannot drop frames to keep up with a camera; use --scheme live"
        )
    return options


def check_options(options: Options, paths: int) -> None:
    LIVE.check(options)
    if options.bitrate is None:
        raise SettingsError("scheme live is sent at the rate of the link; give the most to send as --bitrate")
    if options.descriptions not in (None, paths):
        raise SettingsError(f"--descriptions {options.descriptions}: scheme live sends one for each --to")


def ready_sender(
    clip: Clip, options: Options, key: bytes | None, paths: int, pool: Pool, sound: SoundEncoder | None
) -> LiveSender:
    header = LIVE.header(clip.format, None, paths, options.key_interval)
    channels, kbps = (
        (sound.channels, sound.rate.kbps(framing_bytes(key) - ENVELOPE_BYTES)) if sound else (0, 0)
    )
    with rate_beside_sound(options.bitrate, paths * kbps) as bitrate:
        sender = LiveSender(header, paths, key, replace(options, bitrate=bitrate), pool, channels, kbps)
    warm_up_encoder(options.preset, clip.format.chroma, clip.format.depth)
    return sender


def _send_frame(frame: Frame, sender: LiveSender, driver: SendingDriver) -> None:
    with driver.lock:
        plan = sender.plan(time.perf_counter())
    coded = sender.encode(frame, plan)
    with driver.lock:
        driver.transmit(sender.send(time.perf_counter(), plan, coded), _by_path)
    sender.track(plan, coded)
    sender.governor.update((time.perf_counter() - plan.began) / sender.header.seconds(1))


def _send_sound(sound: SoundEncoder, sender: LiveSender, driver: SendingDriver, last: bool = False) -> None:
    sound.advance(sender.next_frame)
    if last:
        sound.finish()
    with driver.lock:
        for packet in sound.packets_before():
            driver.transmit(sender.send_sound(time.perf_counter(), packet), _by_path)


class LiveSource:
    """A clip's frames at the pace at which to send them, with None for one that is left out."""

    def __init__(self, clip: Clip, lead: float, progress: Progress | None) -> None:
        """`lead` is as for `paced`."""
        self._clip, self._lead, self._progress = clip, lead, progress
        self._coded = self._stale = 0

    @property
    def dropped(self) -> int:
        return self._clip.dropped if isinstance(self._clip, LiveClip) else self._stale

    @property
    def frames(self) -> int:
        """Dropped ones included."""
        return self._coded + self.dropped

    def __iter__(self) -> Iterator[Frame | None]:
        clip, interval = self._clip, float(1 / self._clip.format.fps)
        if isinstance(clip, LiveClip):
            frames = freshest(clip, interval)
        else:
            frames = paced(CountedClip(clip), interval, 0 if clip.rereadable else self._lead)
        for frame in frames:
            self._coded += frame is not None
            self._stale += frame is None
            if self._progress:
                self._progress(1)
            yield frame


def send_live(
    source: LiveSource,
    sound: SoundEncoder | None,
    sender: LiveSender,
    driver: SendingDriver,
    status: StatusCallback | None,
) -> None:
    """Send every frame of the source, and then end the stream."""
    with driver.running(status and (lambda link: status(replace(link, dropped_frames=source.dropped)))):
        try:
            for frame in source:
                if frame is None:
                    with driver.lock:
                        driver.transmit(sender.skip(time.perf_counter()))
                else:
                    _send_frame(frame, sender, driver)
                    if sound:
                        _send_sound(sound, sender, driver)
            if sound:
                _send_sound(sound, sender, driver, last=True)
        finally:
            for _ in range(TRAILER_COPIES):
                time.sleep(TRAILER_GAP_SECONDS)
                with driver.lock:
                    driver.transmit(sender.finish(time.perf_counter()))
