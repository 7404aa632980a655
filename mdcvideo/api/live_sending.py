"""Sending with the `live` scheme, which fits each frame to the link as it is at that moment."""

from __future__ import annotations

import operator
import time

from mdcvideo.errors import SettingsError
from mdcvideo.jit.pool import Pool
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import Frame
from mdcvideo.schemes.live.scheme import LIVE
from mdcvideo.schemes.live.warm_up import warm_up_encoder
from mdcvideo.schemes.options import Options
from mdcvideo.transport.drivers import SendingDriver
from mdcvideo.transport.live_sender import LiveSender
from mdcvideo.transport.pacer import TRAILER_COPIES, TRAILER_GAP_SECONDS, paced
from mdcvideo.transport.status import StatusCallback

_by_path = operator.attrgetter("path")


def check_options(options: Options, paths: int) -> None:
    LIVE.check(options)
    if options.bitrate is None:
        raise SettingsError("scheme live is sent at the rate of the link; give the most to send as --bitrate")
    if options.descriptions not in (None, paths):
        raise SettingsError(f"--descriptions {options.descriptions}: scheme live sends one for each --to")


def ready_sender(clip: Clip, options: Options, key: bytes | None, paths: int, pool: Pool) -> LiveSender:
    sender = LiveSender(LIVE.header(clip.format, None, paths), paths, key, options, pool)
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


def send_live(
    clip: Clip, sender: LiveSender, driver: SendingDriver, lead: float, status: StatusCallback | None
) -> None:
    """Send the whole clip. `lead` is as for `paced`."""
    with driver.running(status):
        try:
            for frame in paced(clip, sender.header.seconds(1), lead):
                if frame is None:
                    with driver.lock:
                        driver.transmit(sender.skip(time.perf_counter()))
                else:
                    _send_frame(frame, sender, driver)
        finally:
            for _ in range(TRAILER_COPIES):
                time.sleep(TRAILER_GAP_SECONDS)
                with driver.lock:
                    driver.transmit(sender.finish(time.perf_counter()))
