"""The papers' own packets and rules of loss, which differ from those of `mdc channel`.

A stream is packed again as the paper packs it. The added framing is not charged to the rate, and the stream's
header always arrives, as in the papers.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from mdcvideo.rate.gop import Codestream, Gop
from mdcvideo.rate.packetiser import Packetiser
from mdcvideo.schemes.distributed.rate_control import GOP_LENGTH
from mdcvideo.stream.chunks import merge
from mdcvideo.stream.codestreams import FIRST_CODESTREAM, MOTION_PART, codestream_place
from mdcvideo.stream.depacketiser import chunks_of
from mdcvideo.stream.files import StoredStream
from mdcvideo.stream.packet import MAX_MTU, Packet
from papers.bench import Channel, Stream

_THESIS_MTU = 1500


def _repacked(stream: StoredStream, group: Callable[[int], int], mtu: int) -> Iterator[list[Packet]]:
    """Each GOP's packets, where only codestreams of one `group` share a packet. The header has its own."""
    header = stream.header
    for index in range(-(-stream.frames // header.gop_length)):
        packets, codestreams = stream.packets(index), []
        for description in range(header.descriptions):
            own = merge(chunks_of(each.payload for each in packets if each.description == description))
            codestreams += [
                Codestream.base_layer(number, data, 0, 1 << description)
                for number, data in own.items()
                if number >= FIRST_CODESTREAM
            ]
        packetiser = Packetiser(header, packets[0].stream, mtu, hints=False)
        yield packetiser.pack_apart(Gop(index, header.gop_length, codestreams), lambda n: 1 + group(n))


def _first_codestream(packet: Packet) -> int:
    return chunks_of([packet.payload])[0].codestream


def _draw(packet: Packet, seed: int) -> float:
    """A uniform number that depends on the packet's place, so that similar streams meet the same losses."""
    first = chunks_of([packet.payload])[0]
    place = packet.gop, packet.description, first.codestream, round(first.offset / _THESIS_MTU)
    return float(np.random.default_rng([seed, *place]).random())


def lost_frames(data: Stream, split: bool) -> set[int]:
    """The times of which no description has its GOP. With `split`, only description time % 2 counts."""
    with StoredStream(data) as stream:
        length = stream.header.gop_length
        kept = {
            (each.gop, each.description) for each in stream if _first_codestream(each) >= FIRST_CODESTREAM
        }
        return {
            time
            for time in range(stream.frames)
            if not any((time // length, each) in kept for each in ([time % 2] if split else [0, 1]))
        }


def petrisor(loss: float, key_times: Callable[[int], bool]) -> Channel:
    """Petrisor 2009, section 2.8.3.2: a packet for a GOP's motion, and packets for each subband.

    A description loses its whole GOP with the motion, or with the spatial approximation of a key frame.
    `key_times` says which times in a GOP have one.
    """

    def channel(data: Stream, seed: int) -> Stream:
        arrived = list[Packet]()
        with StoredStream(data) as stream:
            length = stream.header.gop_length

            def group(number: int) -> int:
                return 0 if codestream_place(length, number)[1] == MOTION_PART else number

            def is_vital(number: int) -> bool:
                time, part = codestream_place(length, number)
                return part == MOTION_PART or (number < FIRST_CODESTREAM + 2 * length and key_times(time))

            for packets in _repacked(stream, group, _THESIS_MTU):
                coded = [each for each in packets if _first_codestream(each) >= FIRST_CODESTREAM]
                lost = {each for each in coded if _draw(each, seed) < loss}
                ruined = {each.description for each in lost if is_vital(_first_codestream(each))}
                lost |= {each for each in coded if each.description in ruined}
                arrived += [each for each in packets if each not in lost]
        return [b"".join(map(bytes, arrived))]

    return channel


def wang(loss: float) -> Channel:
    """Wang 2009, section 5.3: a packet is a sub-frame, and no frame loses both of its two."""

    def offset(number: int) -> int:
        return (number - FIRST_CODESTREAM) % (GOP_LENGTH + 1)

    def channel(data: Stream, seed: int) -> Stream:
        random, arrived = np.random.default_rng(seed), list[Packet]()
        with StoredStream(data) as stream:
            for packets in _repacked(stream, offset, MAX_MTU):
                lost = random.choice([0, 1, -1], GOP_LENGTH + 1, p=[loss, loss, 1 - 2 * loss])
                for packet in packets:
                    number = _first_codestream(packet)
                    if number < FIRST_CODESTREAM or lost[offset(number)] != packet.description:
                        arrived.append(packet)
        return [b"".join(map(bytes, arrived))]

    return channel
