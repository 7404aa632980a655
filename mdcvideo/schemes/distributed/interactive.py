"""The exchange over a real feedback channel. All of a GOP's frames share each round trip.

A question is five varints for each request: the frame's offset, then the `Request`. Its answer
is bits: for as many of the requests as fit, a 1 and the bits wanted, or a 0 for a refusal; after
a byte that counts them. An empty answer refuses everything.
"""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.rate.gop import Codestream, Gop
from mdcvideo.rate.packetiser import Packetiser
from mdcvideo.schemes.distributed import layout
from mdcvideo.schemes.distributed.exchange import PLAIN, Answer, Dialogue, Request, Transmitter
from mdcvideo.schemes.distributed.rate_control import GOP_LENGTH, WindowRateControl
from mdcvideo.stream.bits import Malformed, read_varints, varints
from mdcvideo.stream.chunks import merge
from mdcvideo.stream.codestreams import FIRST_CODESTREAM
from mdcvideo.stream.depacketiser import chunks_of
from mdcvideo.stream.packet import Packet

LIVE_INCREMENT = 24
"""The bits asked for after a failure: more than for a file, as a round trip costs time and framing."""
_GOPS_KEPT = 8
"""Behind the one being sent. A decoder that lags further gets no answers, and so catches up."""
_FIELDS = 1 + len(Request._fields)


def interrogate(dialogues: Mapping[int, Dialogue], ask: Callable[[bytes], bytes | None]) -> None:
    """Run the dialogues of one description's frames, by their offsets, until each ends."""
    waiting = {offset: request for offset, each in dialogues.items() if (request := next(each, None))}
    while waiting:
        reply = ask(b"".join(varints(offset, *request) for offset, request in waiting.items()))
        if not reply or not reply[0]:
            return
        bits = np.unpackbits(np.frombuffer(reply[1:], np.uint8))
        at = 0
        for offset, request in list(waiting.items())[: reply[0]]:
            del waiting[offset]
            given = bits[at : at + 1].any()
            length = (request.size or request.length) - request.start
            answer = Answer(request.size == PLAIN, bits[at + 1 : at + 1 + length]) if given else None
            at += 1 + length * bool(given)
            try:
                waiting[offset] = dialogues[offset].send(answer)
            except StopIteration:
                continue


def _requests(question: bytes) -> Iterator[tuple[int, Request]]:
    at = 0
    for _ in range(GOP_LENGTH):
        if at < len(question):
            (offset, *request), at = read_varints(question, at, _FIELDS)
            yield offset, Request(*request)


@dataclass
class _Buffer:
    """One description's share of a GOP."""

    transmitters: dict[int, Transmitter]
    allowance: int
    """The bytes that its answers may still take, framing included."""


class LiveEncoding:
    """Sends key frames at once, and keeps the syndromes for whoever asks, within the rate planned."""

    def __init__(self, control: WindowRateControl) -> None:
        self._control, self._lock = control, threading.Lock()
        self._buffers: dict[tuple[int, int], _Buffer] = {}
        self.stream: int | None = None

    def packets(self) -> Iterator[Packet]:
        for carried, packets in self._control.windows():
            for index, group in itertools.groupby(packets, lambda packet: packet.gop):
                yield from self._withheld(index, list(group), carried.transmitters)

    def _withheld(
        self, index: int, planned: list[Packet], kept: Mapping[tuple[int, int], Transmitter]
    ) -> list[Packet]:
        """A GOP's packets without their syndromes, whose bytes become the allowance."""
        header = self._control.header
        codestreams = []
        self.stream = planned[0].stream
        for description in range(header.descriptions):
            first = layout.codestream_number(0, layout.SYNDROMES, description)
            payloads = (packet.payload for packet in planned if packet.description == description)
            for number, data in merge(chunks_of(payloads)).items():
                if number >= FIRST_CODESTREAM:
                    lead = layout.without_record(data) if number >= first else data
                    codestreams.append(Codestream.base_layer(number, lead, 0, 1 << description))
        packetiser = Packetiser(header, self.stream, self._control.options.mtu, hints=False)
        packets = packetiser.pack_whole(Gop(index, GOP_LENGTH, codestreams))
        with self._lock:
            for description in range(header.descriptions):
                before, after = (
                    sum(packet.size for packet in each if packet.description == description)
                    for each in (planned, packets)
                )
                own = {
                    time % GOP_LENGTH: each
                    for (time, its), each in kept.items()
                    if (time // GOP_LENGTH, its) == (index, description)
                }
                self._buffers[index, description] = _Buffer(own, before - after)
                self._buffers.pop((index - _GOPS_KEPT, description), None)
        return packets

    def respond(self, question: Packet) -> Packet:
        with self._lock:
            buffer = self._buffers.get((question.gop, question.description))
            reply = question._replace(payload=b"")
            if question.description >= self._control.header.descriptions:
                raise Malformed("no such description")
            if not buffer:
                return reply
            room = min(self._control.options.mtu, buffer.allowance) - reply.size - 2
            parts = list[Array]()
            for offset, request in _requests(question.payload):
                answer = (
                    buffer.transmitters[offset].answer(request) if offset in buffer.transmitters else None
                )
                bits = np.append(np.uint8(1), answer.bits) if answer else np.zeros(1, np.uint8)
                if sum(map(len, parts)) + len(bits) > 8 * room:
                    break
                parts.append(bits)
            if parts:
                reply = reply._replace(
                    payload=bytes([len(parts)]) + np.packbits(np.concatenate(parts)).tobytes()
                )
            buffer.allowance -= reply.size
            return reply
