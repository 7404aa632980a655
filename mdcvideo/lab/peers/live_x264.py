"""x264 as it is set up for live links: no look-ahead, a small buffer, intra refresh and a fixed rate.

It is open-loop: nothing is sent again, and the encoder never hears of a loss or of the paths' capacity.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from mdcvideo.errors import SettingsError
from mdcvideo.lab.live_network import LiveNetwork
from mdcvideo.lab.peers import payloads, playout
from mdcvideo.lab.peers.codecs import X264, AccessUnit, PeerEncoder, Tuning
from mdcvideo.lab.peers.systems import FRAMING_BYTES, NO_SCHEME, PeerStream
from mdcvideo.lab.scratch import scratch_folder
from mdcvideo.lab.screen import Displayed
from mdcvideo.media.clip import Clip
from mdcvideo.schemes.options import Options, between, parse_table, setting, unknown_name
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import Packet

_FLAGS = ("bitrate", "preset", "mtu", "set")
_TOLERANCE, _MAX_TRIES = 0.02, 3
_MOST_CORRECTION = 1.25
"""A clip with still parts cannot fill its rate, and must not make up for it by bursts in the others."""


@dataclass(frozen=True)
class LivePeerSettings:
    refresh: int = setting(
        30, between(2, 10_000, whole=True), "frames in which the refresh crosses the picture"
    )
    buffer: float = setting(2.0, between(1, 30), "the VBV buffer, in frames' worth of the rate")


def _fixed_rate_options(tuning: Tuning, kbps: float, buffer_kilobits: float) -> list[str]:
    rate, buffer = (str(1000 * max(round(each), 1)) for each in (kbps, buffer_kilobits))
    return [
        *("-c:v", "libx264", "-threads", "1", "-preset", tuning.preset),
        *("-tune", "psnr,zerolatency", "-g", str(tuning.gop), "-intra-refresh", "1"),
        *("-b:v", rate, "-maxrate", rate, "-bufsize", buffer),
        *("-x264-params", f"slice-max-size={tuning.slice_bytes}"),
    ]


def _packetised(units: Sequence[AccessUnit], header: Header, room: int) -> PeerStream:
    packets = []
    for unit in units:
        load = payloads.pack([unit], unit.time, room, sliced=True)
        packets += [Packet(0, 0, unit.time, n, len(load), payload) for n, payload in enumerate(load)]
    return PeerStream(header, tuple(packets), (tuple(filter(X264.is_parameter_set, units[0].parts)),))


@dataclass(frozen=True)
class LivePeer:
    name: str
    copied: bool
    """Whether every path gets each packet. Otherwise the paths take the packets in turn."""

    def check(self, flags: Mapping[str, object]) -> tuple[Options, LivePeerSettings]:
        """Validate the flags. Returns them parsed, and the `set` keys."""
        for flag in flags:
            if flag not in _FLAGS:
                raise unknown_name(f"key of {self.name}:", flag, _FLAGS)
        if (options := Options.parse(flags)).bitrate is None:
            raise SettingsError(f"{self.name} needs a bitrate")
        return options, parse_table(LivePeerSettings, options.set or {}, f"set key of {self.name}:", "set.")

    def encode(self, clip: Clip, flags: Mapping[str, object], paths: int) -> PeerStream:
        """One copy of the stream. Each frame is a GOP of it, and each slice fits a packet."""
        options, settings = self.check(flags)
        wanted = (options.bitrate or 0) / (paths if self.copied else 1)
        room = options.mtu - FRAMING_BYTES
        tuning = Tuning(options.effort, gop=settings.refresh, slice_bytes=room - payloads.PIECE_HEADER_BYTES)
        tried, kbps = list[PeerStream](), wanted
        with scratch_folder() as folder:
            encoder = PeerEncoder(X264, tuning, clip.format, clip, folder)
            # With so small a buffer x264 falls short of its rate, which would handicap it.
            for _ in range(_MAX_TRIES):
                units = encoder.run(
                    _fixed_rate_options(tuning, kbps, kbps * settings.buffer / float(clip.format.fps))
                )
                tried.append(_packetised(units, Header(NO_SCHEME, clip.format, len(units), paths, 1), room))
                if abs(tried[-1].kbps / wanted - 1) <= _TOLERANCE:
                    break
                kbps = min(kbps * wanted / tried[-1].kbps, _MOST_CORRECTION * wanted)
        return min(tried, key=lambda stream: abs(stream.kbps - wanted))

    def play(self, stream: PeerStream, network: LiveNetwork, folder: Path) -> Iterator[Displayed]:
        """Send each frame at its capture, and decode what comes within the latency.

        A frame is displayed, in order, once each of its packets has come or is known to be lost; at the
        latest, when the latency is up.
        """
        header, allowance = stream.header, network.timing.allowance(network.paths)
        fates = zip(stream.packets, self._fates(stream, network), strict=True)
        received: list[payloads.ReceivedFrame] = []
        times, time = {}, 0.0
        for number, group in itertools.groupby(fates, lambda each: each[0].gop):
            own, deadline = list(group), header.seconds(number) + allowance
            load = [packet.payload for packet, (arrival, _) in own if arrival <= deadline]
            received += payloads.unpack(load, number)
            time = times[number] = max(time, min(max(known for _, (_, known) in own), deadline))
        shown = playout.play(X264, header.format, received, stream.parameter_sets[0], folder)
        return (Displayed(number, times[number], shown[number].frame) for number in sorted(shown))

    def _fates(self, stream: PeerStream, network: LiveNetwork) -> list[tuple[float, float]]:
        """For each packet, when it first arrives (perhaps never), and when the receiver knows its fate."""
        sent: list[dict[int, float]] = []
        for turn, packet in enumerate(stream.packets):
            paths: Sequence[int] = range(network.paths) if self.copied else [turn % network.paths]
            now = stream.header.seconds(packet.gop)
            sent.append({path: min(network.send(path, now, packet.size), default=math.inf) for path in paths})
        # A path keeps the order of its packets, so a loss shows when the next one arrives.
        fates, following = [], [math.inf] * network.paths
        for copies in reversed(sent):
            first = min(copies.values())
            fates.append((first, first if first < math.inf else max(following[path] for path in copies)))
            for path, arrival in copies.items():
                following[path] = min(following[path], arrival)
        return fates[::-1]


LIVE_PEERS = {peer.name: peer for peer in (LivePeer("x264-copied", True), LivePeer("x264-dealt", False))}
