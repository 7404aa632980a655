"""The interactive mode: a remote decoder requests syndromes over a real feedback channel.

All of a GOP's frames share each round trip. The decoder has only each block's CRC to tell it that it has
decoded correctly.

A question's payload is five varints for each request: the frame's offset in the GOP, then the fields of a
`SyndromeRequest`. An answer's payload is a byte that counts the requests answered, which are as many as
fit, and then bits: for each, a 1 and the bits requested, or a 0 for a refusal. An empty payload refuses
every request.
"""

from __future__ import annotations

import contextlib
import itertools
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.rate.gop import Codestream, Gop
from mdcvideo.rate.packetiser import Packetiser
from mdcvideo.schemes.distributed import layout
from mdcvideo.schemes.distributed.exchange import PLAIN, Answer, Exchange, SyndromeBuffer, SyndromeRequest
from mdcvideo.schemes.distributed.hybrid_encoder import HybridState
from mdcvideo.schemes.distributed.rate_control import GOP_LENGTH, WindowRateControl
from mdcvideo.stream.bits import Malformed, read_varints, varints
from mdcvideo.stream.chunks import merge
from mdcvideo.stream.codestreams import FIRST_CODESTREAM
from mdcvideo.stream.depacketiser import chunks_of
from mdcvideo.stream.packet import Packet

INTERACTIVE_INCREMENT = 24
"""The bits requested after a failure: more than for a file, as a round trip costs time and framing."""
_GOPS_KEPT = 8
"""GOPs whose syndromes the sender keeps. A decoder that lags further gets no answers, and so catches up."""
_FIELDS = 1 + len(SyndromeRequest._fields)


def run_exchanges(exchanges: Mapping[int, Exchange], ask: Callable[[bytes], bytes | None]) -> None:
    """Run to their ends the exchanges of one description's frames, which are keyed by offset."""
    waiting = {offset: request for offset, each in exchanges.items() if (request := next(each, None))}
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
            with contextlib.suppress(StopIteration):
                waiting[offset] = exchanges[offset].send(answer)


def _parse_question(question: bytes) -> Iterator[tuple[int, SyndromeRequest]]:
    """Parse a question into at most GOP_LENGTH pairs of offset and request."""
    at = 0
    for _ in range(GOP_LENGTH):
        if at < len(question):
            (offset, *request), at = read_varints(question, at, _FIELDS)
            yield offset, SyndromeRequest(*request)


def _size(packets: list[Packet], description: int) -> int:
    return sum(packet.size for packet in packets if packet.description == description)


@dataclass
class _Withheld:
    """The syndromes of one description of a GOP, by frame offset."""

    buffers: dict[int, SyndromeBuffer]
    budget: int
    """The bytes that its answers may still take, framing included."""


class InteractiveSender:
    """Sends key frames at once, and syndromes only on request, within the bytes planned for them."""

    def __init__(self, control: WindowRateControl) -> None:
        self._control, self._lock = control, threading.Lock()
        self._withheld: dict[tuple[int, int], _Withheld] = {}
        self.stream: int | None = None

    def packets(self) -> Iterator[Packet]:
        for state, packets in self._control.windows():
            for index, group in itertools.groupby(packets, lambda packet: packet.gop):
                yield from self._without_syndromes(index, list(group), state)

    def _without_syndromes(self, index: int, planned: list[Packet], state: HybridState) -> list[Packet]:
        """Repack a GOP without its syndromes. The bytes saved become the budget for answers."""
        header, codestreams = self._control.header, []
        self.stream = planned[0].stream
        for description in range(header.descriptions):
            payloads = (packet.payload for packet in planned if packet.description == description)
            for number, data in merge(chunks_of(payloads)).items():
                if number >= FIRST_CODESTREAM:
                    sent = layout.without_record(data) if layout.kind_of(number) == layout.SYNDROMES else data
                    codestreams.append(Codestream.base_layer(number, sent, 0, 1 << description))
        packetiser = Packetiser(header, self.stream, self._control.options.mtu, hints=False)
        packets = packetiser.pack_whole(Gop(index, GOP_LENGTH, codestreams))
        with self._lock:
            for description in range(header.descriptions):
                saved = _size(planned, description) - _size(packets, description)
                keys = {offset: (index * GOP_LENGTH + offset, description) for offset in range(GOP_LENGTH)}
                own = {offset: state.buffers[key] for offset, key in keys.items() if key in state.buffers}
                self._withheld[index, description] = _Withheld(own, saved)
                self._withheld.pop((index - _GOPS_KEPT, description), None)
        return packets

    def respond(self, question: Packet) -> Packet:
        with self._lock:
            held = self._withheld.get((question.gop, question.description))
            reply = question._replace(payload=b"")
            if question.description >= self._control.header.descriptions:
                raise Malformed("no such description")
            if not held:
                return reply
            room = min(self._control.options.mtu, held.budget) - reply.size - 2
            parts = list[Array]()
            for offset, request in _parse_question(question.payload):
                answer = held.buffers[offset].answer(request) if offset in held.buffers else None
                bits = np.append(np.uint8(1), answer.bits) if answer else np.zeros(1, np.uint8)
                if sum(map(len, parts)) + len(bits) > 8 * room:
                    break
                parts.append(bits)
            if parts:
                packed = np.packbits(np.concatenate(parts)).tobytes()
                reply = reply._replace(payload=bytes([len(parts)]) + packed)
            held.budget -= reply.size
            return reply
