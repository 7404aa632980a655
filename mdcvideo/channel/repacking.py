"""The papers' own packets and rules of loss: `mdc channel --packets`.

A stream is packed again as the paper packs it. Its header has packets of its own, which always arrive.
"""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mdcvideo.errors import SettingsError
from mdcvideo.rate.gop import Codestream, Gop
from mdcvideo.rate.packetiser import Packetiser
from mdcvideo.schemes.mctf.scheme import MctfScheme
from mdcvideo.schemes.options import one_of
from mdcvideo.schemes.registry import scheme_of
from mdcvideo.schemes.scheme import BaseScheme
from mdcvideo.stream.chunks import Chunk, merge
from mdcvideo.stream.codestreams import FIRST_CODESTREAM, MOTION_PART, codestream_place, subband_index_of
from mdcvideo.stream.depacketiser import chunks_of
from mdcvideo.stream.header import Header
from mdcvideo.stream.packet import MAX_MTU, Packet
from mdcvideo.temporal.plan import Plan

_COARSEST_PART = MOTION_PART + 1


@dataclass(frozen=True)
class PacketRule(ABC):
    name: ClassVar[str]
    schemes: ClassVar[str]
    """Those that it `fits`, for error messages."""
    mtu: ClassVar[int]
    most_loss: ClassVar[float] = 1.0

    @abstractmethod
    def fits(self, scheme: BaseScheme) -> bool: ...

    @abstractmethod
    def group(self, header: Header, codestream: int) -> int:
        """Only codestreams of one group share a packet."""

    @abstractmethod
    def lost(self, header: Header, packets: Sequence[Packet], loss: float, seed: int) -> set[Packet]:
        """Which of a GOP's packets are lost. Those of the header are not among `packets`."""

    def check(self, scheme: BaseScheme | None) -> None:
        """None stands for a peer."""
        if scheme is None or not self.fits(scheme):
            raise SettingsError(f"--packets {self.name} is only for {self.schemes}")

    def losses(
        self, header: Header, packets: Iterable[Packet], loss: float, seed: int
    ) -> Iterator[tuple[Packet, bool]]:
        """Yield each new packet with whether it is lost. The packets must be in GOP order."""
        self.check(scheme_of(header))
        for _, own in itertools.groupby(packets, lambda packet: packet.gop):
            repacked = self._repacked(header, list(own))
            coded = [each for each in repacked if _is_coded(each)]
            lost = self.lost(header, coded, loss, seed) if coded else set()
            yield from ((each, each in lost) for each in repacked)

    def _repacked(self, header: Header, packets: list[Packet]) -> list[Packet]:
        if any(each.symbol or not each.has_chunks for each in packets):
            raise SettingsError(
                f"--packets {self.name} cannot pack parity or sound; encode with --fec off and no audio"
            )
        present = {each.description for each in packets}
        codestreams = [
            Codestream.base_layer(number, data, 0, 1 << description)
            for description in sorted(present)
            for number, data in merge(
                chunks_of(p.payload for p in packets if p.description == description)
            ).items()
            if number >= FIRST_CODESTREAM
        ]
        if not codestreams:
            return packets
        packetiser = Packetiser(header, packets[0].stream, self.mtu, hints=False)
        gop = Gop(packets[0].gop, header.gop_length, codestreams)
        repacked = packetiser.pack_apart(gop, lambda number: 1 + self.group(header, number))
        return [each for each in repacked if each.description in present]


def _is_coded(packet: Packet) -> bool:
    """Whether it holds more than the header."""
    return any(chunk.codestream >= FIRST_CODESTREAM for chunk in chunks_of([packet.payload]))


def _first_chunk(packet: Packet) -> Chunk:
    return chunks_of([packet.payload])[0]


def _draw(seed: int, *place: int) -> float:
    """A uniform number that depends on the place alone, so that similar streams meet the same losses."""
    return float(np.random.default_rng([seed % (1 << 64), *place]).random())


class Subbands(PacketRule):
    """Petrisor 2009, section 2.8.3.2: packets for a GOP's motion, and others for each subband.

    A description loses its whole GOP with the motion, or with the spatial approximation of a key frame.
    """

    name = "subband"
    schemes = "the filter banks, split, single and tunable"
    mtu = 1500

    def fits(self, scheme: BaseScheme) -> bool:
        return isinstance(scheme, MctfScheme)

    def group(self, header: Header, codestream: int) -> int:
        return 0 if codestream_place(header.gop_length, codestream)[1] == MOTION_PART else codestream

    def lost(self, header: Header, packets: Sequence[Packet], loss: float, seed: int) -> set[Packet]:
        plan, lost, ruined = _plan(header), set[Packet](), set[int]()
        for packet in packets:
            codestream, offset, _ = _first_chunk(packet)
            if _draw(seed, packet.gop, packet.description, codestream, round(offset / self.mtu)) < loss:
                lost.add(packet)
                if _is_vital(plan, codestream):
                    ruined.add(packet.description)
        return lost | {each for each in packets if each.description in ruined}


def _plan(header: Header) -> Plan:
    scheme = scheme_of(header)
    assert isinstance(scheme, MctfScheme)
    return scheme.stream_plan(header)


def _is_vital(plan: Plan, codestream: int) -> bool:
    """Whether a codestream is motion, or the coarsest resolution of an approximation frame."""
    time, part = codestream_place(plan.gop_length, codestream)
    level = plan.level(time, subband_index_of(plan.gop_length, codestream))
    return part == MOTION_PART or (part == _COARSEST_PART and not level)


def lost_frames(header: Header, arrived: Iterable[Packet], frames: int) -> set[int]:
    """The frames that "cannot be reconstructed" under `Subbands`: no description with them kept their GOP."""
    phases = _plan(header).phases
    kept = {(each.gop, each.description % phases) for each in arrived if _is_coded(each)}
    return {time for time in range(frames) if (time // header.gop_length, time % phases) not in kept}


class SubFrames(PacketRule):
    """Wang 2009, section 5.3: a packet is a sub-frame, and no frame loses both of its two."""

    name = "sub-frame"
    schemes = "mddvc and slep"
    mtu = MAX_MTU
    most_loss = 0.5

    def fits(self, scheme: BaseScheme) -> bool:
        return scheme.name in ("mddvc", "slep")

    def group(self, header: Header, codestream: int) -> int:
        """The frame's offset in its GOP; see `schemes/distributed/layout.py`."""
        return (codestream - FIRST_CODESTREAM) % (header.gop_length + 1)

    def lost(self, header: Header, packets: Sequence[Packet], loss: float, seed: int) -> set[Packet]:
        def is_lost(packet: Packet) -> bool:
            draw = _draw(seed, packet.gop, self.group(header, _first_chunk(packet).codestream))
            return (1 - draw if packet.description else draw) < loss

        return set(filter(is_lost, packets))


_RULES = {rule.name: rule for rule in (Subbands(), SubFrames())}


def parse_rule(name: object) -> PacketRule | None:
    return None if name is None else _RULES[one_of(*_RULES).parse(name, "--packets")]
