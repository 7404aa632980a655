"""The return path: a decoder's questions go back the way that the stream came, and the sender answers.

Both travel as packets of the stream, so a key protects them too. They are marked as a symbol of
a block with no sources, which no erasure code has.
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
from mdcvideo.transport.datagrams import Datagrams
from mdcvideo.transport.udp import Address, Sockets

if TYPE_CHECKING:
    from mdcvideo.schemes.scheme import Responder

QUESTION, ANSWER = Symbol(0, 0, 0), Symbol(1, 0, 0)
_SERIALS = 127
"""With its total, a serial number takes two bytes."""
_WAITS = (0.1, 0.2, 0.4, 0.8)
"""Seconds for the answer to each copy of a question. A path that has just failed gets only the second."""
_POLL_SECONDS = 0.05
_LINGER_SECONDS = 5.0
"""After its last packet, a sender stays until it has had no question for so long, or is dismissed."""


class Asker:
    """The receiver's end. One thread tells it what is `heard` while another asks."""

    def __init__(self, sockets: Sockets, datagrams: Datagrams) -> None:
        self._sockets, self._datagrams = sockets, datagrams
        self._ways: dict[int, tuple[int, int, Address]] = {}
        self._answers: queue.Queue[Packet] = queue.Queue(_SERIALS)
        self._serials = itertools.cycle(range(_SERIALS))
        self._dead = set[int]()

    def heard(self, packet: Packet, path: int, origin: Address) -> None:
        """A packet of the stream that is being followed."""
        if packet.symbol == ANSWER:
            with contextlib.suppress(queue.Full):
                self._answers.put_nowait(packet)
        else:
            self._ways[packet.description] = packet.stream, path, origin

    def ask(self, description: int, gop: int, question: bytes) -> bytes | None:
        """The answer, or None if none comes. An empty question dismisses the sender, and has none."""
        if description not in self._ways:
            return None
        stream, path, origin = self._ways[description]
        packet = Packet(stream, description, gop, next(self._serials), _SERIALS, question, QUESTION)
        for wait in _WAITS[1:2] if description in self._dead else _WAITS:
            with contextlib.suppress(OSError):
                self._sockets.send(path, self._datagrams.wrap(packet), origin)
            if not question:
                return None
            deadline = time.monotonic() + wait
            with contextlib.suppress(queue.Empty):
                while (left := deadline - time.monotonic()) > 0:
                    if (answer := self._answers.get(timeout=left))[:4] == packet[:4]:
                        self._dead.discard(description)
                        return answer.payload
        self._dead.add(description)
        return None


@contextlib.contextmanager
def answering(
    responder: Responder | None, sockets: Sockets, datagrams: Datagrams, emit: Callable[[Packet], None]
) -> Iterator[None]:
    """Answer questions while the block runs, and for a while after.

    An answer goes where its description goes, never to whoever asked, so no one can aim it.
    """
    if responder is None:
        yield
        return
    stopped, sent = threading.Event(), threading.Event()

    def serve() -> None:
        active, dismissed = time.monotonic(), False
        while not (stopped.is_set() or (sent.is_set() and dismissed)):
            if not sent.is_set():
                active = time.monotonic()
            elif time.monotonic() - active > _LINGER_SECONDS:
                return
            for _, datagram, _ in sockets.receive(_POLL_SECONDS):
                with contextlib.suppress(Malformed, OtherVersion):
                    packet = datagrams.unwrap(datagram)
                    if packet.symbol != QUESTION or packet.stream != responder.stream:
                        continue
                    dismissed |= not packet.payload
                    if packet.payload:
                        emit(answer := responder.respond(packet._replace(symbol=ANSWER)))
                        active = time.monotonic() if answer.payload else active

    thread = threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield
        sent.set()
        thread.join()
    finally:
        stopped.set()
        thread.join()
