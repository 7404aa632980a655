"""The feedback channel of Wyner-Ziv coding: the decoder requests syndrome bits, and the sender responds.

A request goes back along the path that its description came on, with stop-and-wait retransmission.
Requests and responses are packets of the stream, so a key authenticates them too. They are marked by
an FEC symbol whose block has no source packets, which no real FEC block has.
"""

from __future__ import annotations

import contextlib
import itertools
import queue
import threading
import time
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

from mdcvideo.stream.bits import Malformed
from mdcvideo.stream.packet import OtherVersion, Packet, Symbol
from mdcvideo.transport.datagrams import DatagramFraming
from mdcvideo.transport.udp import Address, Sockets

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

    def __init__(self, sockets: Sockets, framing: DatagramFraming) -> None:
        self._sockets, self._framing = sockets, framing
        self._routes: dict[int, tuple[int, int, Address]] = {}
        """By description: the stream identifier, path and source address of its latest packet."""
        self._responses: queue.Queue[Packet] = queue.Queue(_SERIALS)
        self._serials = itertools.cycle(range(_SERIALS))
        self._unresponsive = set[int]()

    def observe(self, packet: Packet, path: int, origin: Address) -> None:
        """Take a packet of the current stream: queue a response, or learn a description's return route."""
        if packet.symbol == RESPONSE:
            with contextlib.suppress(queue.Full):
                self._responses.put_nowait(packet)
        else:
            self._routes[packet.description] = packet.stream, path, origin

    def ask(self, description: int, gop: int, request: bytes) -> bytes | None:
        """The response, or None if none comes. An empty request means "done", and gets no response."""
        if description not in self._routes:
            return None
        stream, path, origin = self._routes[description]
        packet = Packet(stream, description, gop, next(self._serials), _SERIALS, request, REQUEST)
        for wait in _TIMEOUTS[1:2] if description in self._unresponsive else _TIMEOUTS:
            with contextlib.suppress(OSError):
                self._sockets.send(path, self._framing.wrap(packet), origin)
            if not request:
                return None
            deadline = time.monotonic() + wait
            with contextlib.suppress(queue.Empty):
                while (left := deadline - time.monotonic()) > 0:
                    # The first four fields are the stream, description, GOP and serial number.
                    if (response := self._responses.get(timeout=left))[:4] == packet[:4]:
                        self._unresponsive.discard(description)
                        return response.payload
        self._unresponsive.add(description)
        return None


@contextlib.contextmanager
def serving_feedback(
    responder: Responder | None, sockets: Sockets, framing: DatagramFraming, emit: Callable[[Packet], None]
) -> Iterator[None]:
    """The sender's end: respond to requests while the `with` block runs, and for a while after.

    A response goes to its description's destination, never to the request's source address, so a
    spoofed request cannot direct traffic at a third party.
    """
    if responder is None:
        yield
        return
    stopped, all_sent = threading.Event(), threading.Event()

    def serve() -> None:
        last_active, receiver_done = time.monotonic(), False
        while not (stopped.is_set() or (all_sent.is_set() and receiver_done)):
            if not all_sent.is_set():
                last_active = time.monotonic()
            elif time.monotonic() - last_active > _LINGER_SECONDS:
                return
            for _, datagram, _ in sockets.receive(_POLL_SECONDS):
                with contextlib.suppress(Malformed, OtherVersion):
                    packet = framing.unwrap(datagram)
                    if packet.symbol != REQUEST or packet.stream != responder.stream:
                        continue
                    receiver_done |= not packet.payload
                    if packet.payload:
                        emit(response := responder.respond(packet._replace(symbol=RESPONSE)))
                        last_active = time.monotonic() if response.payload else last_active

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield
        all_sent.set()
        thread.join()
    finally:
        stopped.set()
        thread.join()
