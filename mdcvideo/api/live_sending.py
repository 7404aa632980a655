"""Sending with the `live` scheme, which fits each frame to the link as it is at that moment."""

from __future__ import annotations

import operator
import time
from collections.abc import Callable, Sequence

from mdcvideo.api.progress import CountedClip
from mdcvideo.errors import SettingsError
from mdcvideo.schemes.live.scheme import LIVE
from mdcvideo.schemes.live.warm_up import warm_up_encoder
from mdcvideo.schemes.options import Options
from mdcvideo.transport.drivers import SendingDriver
from mdcvideo.transport.live_sender import LiveSender
from mdcvideo.transport.pacer import TRAILER_COPIES, TRAILER_GAP_SECONDS, paced
from mdcvideo.transport.status import StatusCallback
from mdcvideo.transport.udp import Address, Sockets

_by_path = operator.attrgetter("path")


def check_options(options: Options, paths: int) -> None:
    LIVE.check(options)
    if options.bitrate is None:
        raise SettingsError("scheme live is sent at the rate of the link; give the most to send as --bitrate")
    if options.descriptions not in (None, paths):
        raise SettingsError(f"--descriptions {options.descriptions}: scheme live sends one for each --to")


def send_live(
    clip: CountedClip,
    options: Options,
    key: bytes | None,
    sockets: Sockets,
    targets: Sequence[Address],
    lead: Callable[[], float],
    status: StatusCallback | None,
) -> SendingDriver:
    """Send the whole clip, and give the driver for its counts. `lead` is as for `paced`."""
    header = LIVE.header(clip.format, None, len(targets))
    sender = LiveSender(header, len(targets), key, options)
    warm_up_encoder(options.preset, clip.format.chroma, clip.format.depth)
    driver = SendingDriver(sender, sockets, targets)
    with driver.running(status):
        try:
            for frame in paced(clip, header.seconds(1), lead()):
                with driver.lock:
                    plan = sender.plan(time.perf_counter())
                coded = sender.encode(frame, plan)
                with driver.lock:
                    driver.transmit(sender.send(time.perf_counter(), plan, coded), _by_path)
        finally:
            for _ in range(TRAILER_COPIES):
                time.sleep(TRAILER_GAP_SECONDS)
                with driver.lock:
                    driver.transmit(sender.finish(time.perf_counter()))
    return driver
