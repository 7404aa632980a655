"""The feedback channel of Wyner-Ziv coding: the decoder requests syndrome bits, and the sender responds.

A request goes back along the path that its description came on, with stop-and-wait retransmission.
Requests and responses are packets of the stream, so a key authenticates them too. They are marked by
an FEC symbol whose block has no source packets, which no real FEC block has.
"""

from __future__ import annotations

import contextlib
import itertools
import queue
import time
from collections.abc import Callable
from typing import TYPE_CHECKING

from mdcvideo.stream.bits import Malformed
from mdcvideo.stream.packet import Packet, Symbol

if TYPE_CHECKING:
    from mdcvideo.schemes.scheme import Responder

REQUEST, RESPONSE = Symbol(0, 0, 0), Symbol(1, 0, 0)
_SERIALS = 127
"""Serial numbers go in a packet's `number` and this in its `total`, so each takes one varint byte."""
_TIMEOUTS = (0.1, 0.2, 0.4, 0.8)
"""Seconds to wait after each try of a request. A path whose last request failed gets one try, of 0.2 s."""
_POLL_SECONDS = 0.05
_LINGER_SECONDS = 5.0
"""After its last packet, a sender exits once it has been idle for this long, or the receiver is done."""


class FeedbackClient:
    """The receiver's end. The network thread calls `observe` while the decoder's thread calls `ask`."""

    def __init__(self, transmit: Callable[[Packet], bool]) -> None:
        """`transmit` sends a request, and says whether its description has a way back."""
        self._transmit = transmit
        self._responses: queue.Queue[Packet] = queue.Queue(_SERIALS)
        self._serials = itertools.cycle(range(_SERIALS))
        self._unresponsive = set[int]()

    def observe(self, response: Packet) -> None:
        with contextlib.suppress(queue.Full):
            self._responses.put_nowait(response)

    def ask(self, description: int, gop: int, request: bytes) -> bytes | None:
        """The response, or None if none comes. An empty request means "done", and gets no response."""
        packet = Packet(0, description, gop, next(self._serials), _SERIALS, request, REQUEST)
        for wait in _TIMEOUTS[1:2] if description in self._unresponsive else _TIMEOUTS:
            if not (self._transmit(packet) and request):
                return None
            deadline = time.perf_counter() + wait
            with contextlib.suppress(queue.Empty):
                while (left := deadline - time.perf_counter()) > 0:
                    # After the stream come the description, GOP and serial number.
                    if (response := self._responses.get(timeout=left))[1:4] == packet[1:4]:
                        self._unresponsive.discard(description)
                        return response.payload
        self._unresponsive.add(description)
        return None


class FeedbackServer:
    """The sender's end. The network thread calls `answer`.

    A response goes to its description's destination, never to the request's source address, so a
    spoofed request cannot direct traffic at a third party.
    """

    def __init__(self, responder: Responder) -> None:
        self._responder = responder
        self._last_active, self._receiver_done = time.perf_counter(), False

    def answer(self, request: Packet) -> Packet | None:
        if request.symbol != REQUEST or request.stream != self._responder.stream:
            return None
        self._receiver_done |= not request.payload
        with contextlib.suppress(Malformed):
            if request.payload:
                response = self._responder.respond(request._replace(symbol=RESPONSE))
                self._last_active = time.perf_counter() if response.payload else self._last_active
                return response
        return None

    def linger(self) -> None:
        """After the last packet, wait while the receiver may still ask."""
        self._last_active = time.perf_counter()
        while not self._receiver_done and time.perf_counter() - self._last_active < _LINGER_SECONDS:
            time.sleep(_POLL_SECONDS)
