"""The coders of a live sweep: each plays a clip over simulated paths, and says when each frame is shown."""

from __future__ import annotations

import abc
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from mdcvideo.channel.timing import MAX_LATENCY_MS
from mdcvideo.errors import SettingsError
from mdcvideo.lab.live_network import LiveNetwork
from mdcvideo.lab.peers.codecs import X264, coded_format
from mdcvideo.lab.peers.live_x264 import LIVE_PEERS, LivePeer
from mdcvideo.lab.peers.systems import PeerStream
from mdcvideo.lab.screen import Displayed
from mdcvideo.lab.sweep.coders import CodedClip, Flags, joined
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import VideoFormat
from mdcvideo.media.picture import to_frame
from mdcvideo.schemes.live.scheme import LIVE, check_rate
from mdcvideo.schemes.options import Options, between, setting
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import MAX_DESCRIPTIONS
from mdcvideo.transport.live_sender import LiveSender
from mdcvideo.transport.receiver import ReceivingEnd
from mdcvideo.transport.simulation import Shown, SimulatedLink, VirtualClock

_GREETING_SECONDS = 1.0
"""The ends meet this long before the first frame, as a peer's receiver has its parameter sets beforehand."""


@dataclass(frozen=True)
class LiveSetup:
    """The `[live]` table."""

    deadline: float = setting(150.0, between(1, MAX_LATENCY_MS), "ms from the camera to the scored picture")
    paths: int = setting(2, between(1, MAX_DESCRIPTIONS, whole=True))


@dataclass(frozen=True)
class LiveCoder(abc.ABC):
    setup: LiveSetup

    @abc.abstractmethod
    def check(self, flags: Flags, format: VideoFormat) -> int:
        """Raise for invalid flags. Returns the number of paths."""

    @abc.abstractmethod
    def resolved(self, flags: Flags) -> Flags:
        """The flags with every default filled in."""

    @abc.abstractmethod
    def encode(self, clip: Clip, flags: Flags) -> CodedClip:
        """As much as is the same on every channel."""

    @abc.abstractmethod
    def play(
        self, clip: Clip, flags: Flags, coded: CodedClip, network: LiveNetwork, end: float, folder: Path
    ) -> Iterator[Displayed]:
        """The receiver's frames in order, at least until the time `end`."""


class ClosedLoopCoder(LiveCoder):
    """The two ends of the `live` scheme, in virtual time."""

    def check(self, flags: Flags, format: VideoFormat) -> int:
        options, paths = Options.parse(flags), self.setup.paths
        LIVE.check(options)
        if options.bitrate is None:
            raise SettingsError("in a live sweep it needs a bitrate, which is the most that it may send")
        if options.descriptions not in (None, paths):
            raise SettingsError(f"descriptions {options.descriptions}: [live] has paths = {paths}")
        check_rate(LIVE.header(format, None, paths), options.bitrate)
        return paths

    def resolved(self, flags: Flags) -> Flags:
        return LIVE.resolved(Options.parse(flags | {"descriptions": self.setup.paths}))

    def encode(self, clip: Clip, flags: Flags) -> CodedClip:
        """Only the header, as every frame depends on the receiver's reports."""
        return CodedClip(bytes(LIVE.header(clip.format, None, self.setup.paths)), b"")

    def play(
        self, clip: Clip, flags: Flags, coded: CodedClip, network: LiveNetwork, end: float, folder: Path
    ) -> Iterator[Displayed]:
        header, clock, shown = Header.parse(coded.header), VirtualClock(), list[Shown]()
        clock.now = -_GREETING_SECONDS
        sender = LiveSender(header, network.paths, None, Options.parse(flags | {"scheme": LIVE.name}))
        receiver = ReceivingEnd(network.timing.latency, clock=lambda: clock.now)
        lanes = [network.lanes(path) for path in range(network.paths)]
        SimulatedLink(clock, sender, receiver, lanes, shown.append).film(clip, 0.0)
        while clock.now < end:
            clock.run(min(clock.now + header.seconds(1), end))
            for number, time, references, has_data in shown:
                if has_data:
                    yield Displayed(number, time, to_frame(references.previous.picture, clip.format.depth))
            shown.clear()


@dataclass(frozen=True)
class LivePeerCoder(LiveCoder):
    peer: LivePeer

    def check(self, flags: Flags, format: VideoFormat) -> int:
        self.peer.check(flags)
        coded_format(X264, format)
        return self.setup.paths

    def resolved(self, flags: Flags) -> Flags:
        options, settings = self.peer.check(flags)
        return {"preset": options.effort, "mtu": options.mtu, "set": vars(settings)}

    def encode(self, clip: Clip, flags: Flags) -> CodedClip:
        stream = self.peer.encode(clip, flags, self.setup.paths)
        return CodedClip(bytes(stream.header), joined(stream.packets), stream.parameter_sets)

    def play(
        self, clip: Clip, flags: Flags, coded: CodedClip, network: LiveNetwork, end: float, folder: Path
    ) -> Iterator[Displayed]:
        stream = PeerStream(Header.parse(coded.header), tuple(coded.packets()), coded.parameter_sets)
        return self.peer.play(stream, network, folder)


def live_coder_named(name: str, setup: LiveSetup) -> LiveCoder:
    if name == LIVE.name:
        return ClosedLoopCoder(setup)
    if name in LIVE_PEERS:
        return LivePeerCoder(setup, LIVE_PEERS[name])
    raise SettingsError(f"a live sweep cannot run {name!r}; it has: {', '.join([LIVE.name, *LIVE_PEERS])}")
