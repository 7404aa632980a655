"""Live links in virtual time, for tests."""

import functools
import itertools
import math
import random

import numpy as np

from mdcvideo import VideoFormat
from mdcvideo.channel.link import Bottleneck, lane
from mdcvideo.media.picture import to_frame
from mdcvideo.schemes.live.scheme import LIVE
from mdcvideo.schemes.options import Options
from mdcvideo.transport.live_sender import LiveSender
from mdcvideo.transport.receiver import ReceivingEnd
from mdcvideo.transport.simulation import SimulatedLink, VirtualClock
from tests.clips import moving

FORMAT, SMALL = VideoFormat(96, 64), VideoFormat(48, 32)
KEY = b"sixteen bytes and more"
DELAY, FRAME = 0.025, 1 / 30


@functools.cache
def footage(format=FORMAT, noise=12):
    """A second of moving pictures, there and back. Their noise lets them fill any rate that a test gives."""
    rng = np.random.default_rng(0)
    frames = [
        tuple(
            np.clip(plane + rng.integers(-noise, noise + 1, plane.shape), 0, 255).astype(np.uint8)
            for plane in frame
        )
        for frame in moving(format, 30)
    ]
    return frames + frames[-2:0:-1]


def between(start, end=math.inf):
    return lambda now: start <= now < end


def randomly(loss, seed=0):
    rng = random.Random(seed)
    return lambda _: rng.random() < loss


def path(capacity=math.inf, delay=DELAY, lost=lambda _: False, lost_back=None):
    """A path's two lanes. `capacity` is in kbit/s, or a Bottleneck."""
    bottleneck = capacity if isinstance(capacity, Bottleneck) else Bottleneck(capacity)
    return lane(delay, bottleneck, lost), lane(delay, None, lost_back or lost)


class Trial:
    """A sender that films from time 0.1, a receiver, and a record of all that they do."""

    def __init__(self, paths, kbps=300, latency=0.15, key=None, clock=None, format=FORMAT, noise=12, **link):
        self.clock, self.frames = clock or VirtualClock(), footage(format, noise)
        self.latency, self.key, self.format, self.kbps = latency, key, format, kbps
        self.receiver_time = link.get("receiver_time", float)
        self.shown, self.coded, self.sent, self.replies = [], {}, [], []
        watched = [
            (self._watched(there, self.sent, n), self._watched(back, self.replies, n))
            for n, (there, back) in enumerate(paths)
        ]
        self.path_count = len(paths)
        self.link = SimulatedLink(self.clock, None, None, watched, self.shown.append, **link)
        self.start_receiver()
        self.start_sender()

    @staticmethod
    def _watched(lane, log, number):
        def arrivals(now, size):
            times = lane(now, size)
            log.append((now, number, size, min(times, default=math.inf)))
            return times

        return arrivals

    def start_receiver(self):
        self.link.receiver = ReceivingEnd(
            self.latency, self.key, clock=lambda: self.receiver_time(self.clock.now)
        )

    def start_sender(self):
        header = LIVE.header(self.format, None, self.path_count)
        self.link.sender = LiveSender(
            header, self.path_count, self.key, Options(scheme="live", bitrate=self.kbps)
        )
        self.start = self.clock.now + 0.1
        self.link.film(itertools.cycle(self.frames), self.start, 0.005, self.coded.__setitem__)

    def run(self, until):
        self.clock.run(until)
        return self

    def filmed(self, number):
        return self.start + number / float(self.format.fps)

    def kbps_sent(self, start, end, path=None):
        sizes = (size for now, number, size, _ in self.sent if start <= now < end and path in (None, number))
        return sum(sizes) / 125 / (end - start)

    def filmed_between(self, start, end):
        return [
            each for each in self.shown if each.time > self.start and start <= self.filmed(each.number) < end
        ]

    def delays(self, start, end):
        """From the camera to the screen."""
        return np.array([each.time - self.filmed(each.number) for each in self.filmed_between(start, end)])

    def psnr(self, start, end):
        errors = [
            np.mean(
                (
                    to_frame(each.references.previous.picture, 8)[0]
                    - self.frames[each.number % len(self.frames)][0].astype(float)
                )
                ** 2
            )
            for each in self.filmed_between(start, end)
        ]
        return 10 * np.log10(255**2 / np.mean(errors))

    def drifted(self, start, end):
        """The frames after which the two ends' references differ in any bit."""
        frames = [each for each in self.filmed_between(start, end) if each.number in self.coded]
        assert frames
        return [
            each.number
            for each in frames
            if not same_references(each.references, self.coded[each.number].references)
        ]


def same_references(one, other):
    pairs = zip(one, other, strict=True)
    return all(all(map(np.array_equal, mine.picture, theirs.picture)) for mine, theirs in pairs)


def recorded(trial, until):
    """Run a trial, and give (time, datagram, path) of all that reached its receiver."""
    datagrams, arrive = [], trial.link.arrive

    def tap(datagram, number):
        datagrams.append((trial.clock.now, datagram, number))
        arrive(datagram, number)

    trial.link.arrive = tap
    trial.run(until)
    trial.link.arrive = arrive
    return datagrams
