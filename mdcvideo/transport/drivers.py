"""The threads that drive each end of a link from real sockets and the real clock."""

from __future__ import annotations

import contextlib
import threading
import time
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import cast

from mdcvideo.errors import MdcWarning
from mdcvideo.stream.packet import Packet
from mdcvideo.transport.feedback import FeedbackClient, FeedbackServer
from mdcvideo.transport.receiver import Buffer, ReceivingEnd
from mdcvideo.transport.runs import Reply
from mdcvideo.transport.sender import POLL_SECONDS, Outgoing, Sender
from mdcvideo.transport.status import STATUS_SECONDS, LinkStatus, StatusCallback
from mdcvideo.transport.udp import Address, Sockets
from mdcvideo.transport.waiting import join, wait_until

_IDLE_POLL_SECONDS = 0.05
_FINAL_POLLS = 64
"""Polls after stopping: enough to empty the socket buffers, but bounded in case of a flood."""
_NOTICES = {
    "wrong key": "a sender is using another key, so its datagrams are refused; give both ends the same key",
    "no key": "a sender is using no key, so its datagrams are refused; give both ends the same key",
    "needs key": "a sender is encrypting, and this receiver has no key; give it the same --key-file",
    "legacy": "the sender is of release 0.1, whose video is not encrypted; --no-legacy refuses such senders",
}


def _report_status(
    stopped: threading.Event, take: Callable[[float, float], LinkStatus], callback: StatusCallback | None
) -> None:
    """Start a thread for the callback, so that one that blocks cannot hold up the link."""

    def work(report: StatusCallback) -> None:
        began = last = time.perf_counter()
        while not stopped.wait(STATUS_SECONDS - (time.perf_counter() - began) % STATUS_SECONDS):
            now = time.perf_counter()
            if now - last > STATUS_SECONDS / 2:
                report(take(now - began, now - last))
                last = now

    if callback:
        threading.Thread(target=work, args=(callback,), daemon=True).start()


class SendingDriver:
    """Sends what a `Sender` gives, and hands it what comes back. A failing path warns once."""

    def __init__(self, sender: Sender, sockets: Sockets, targets: Sequence[Address]) -> None:
        self._sender, self._sockets, self._targets = sender, sockets, targets
        self.lock = threading.RLock()
        """Held while the sender is in use."""
        self.packets, self.bytes, self.failed = Counter[int](), Counter[int](), Counter[int]()
        """By description: what was sent of the stream itself, and what the system refused."""
        self._warned = set[int]()

    def transmit(
        self, outgoing: Iterable[Outgoing], count_as: Callable[[Outgoing], int] | None = None
    ) -> None:
        """Send datagrams that were made under `lock`, before it is released, so that they leave in order."""
        for each in outgoing:
            sent = self._send(each)
            if count_as:
                self.packets[count_as(each)] += sent
                self.bytes[count_as(each)] += sent * len(each.data)
                self.failed[count_as(each)] += not sent

    def _send(self, datagram: Outgoing) -> bool:
        target = self._targets[datagram.path]
        try:
            self._sockets.send(datagram.path, datagram.data, target)
        except OSError as error:
            self._sender.refused(time.perf_counter(), datagram)
            if datagram.path not in self._warned:
                self._warned.add(datagram.path)
                warnings.warn(
                    f"cannot send to {target}: {error.strerror}; still trying", MdcWarning, stacklevel=1
                )
            return False
        return True

    def send_packet(self, packet: Packet) -> None:
        """The descriptions take the paths in turn."""
        with self.lock:
            path = packet.description % len(self._targets)
            self.transmit(
                [self._sender.send_packet(time.perf_counter(), path, packet)], lambda _: packet.description
            )

    @contextlib.contextmanager
    def running(
        self, status: StatusCallback | None, feedback: FeedbackServer | None = None
    ) -> Iterator[None]:
        stopped = threading.Event()

        def serve() -> None:
            while not stopped.is_set():
                for _, datagram, _ in self._sockets.receive(POLL_SECONDS):
                    with self.lock:
                        request = self._sender.receive(time.perf_counter(), datagram)
                    if request and feedback and (response := feedback.answer(request)):
                        self.send_packet(response)
                self._poll()

        self._poll()
        thread = threading.Thread(target=serve, daemon=True)
        thread.start()
        _report_status(stopped, self._status, status)
        try:
            yield
        finally:
            stopped.set()
            join(thread)

    def _poll(self) -> None:
        with self.lock:
            self.transmit(self._sender.poll(time.perf_counter()))

    def _status(self, seconds: float, period: float) -> LinkStatus:
        with self.lock:
            return self._sender.status(time.perf_counter(), seconds, period)


class ReceivingDriver:
    """Listens until `stop`, or until it has waited `wait` seconds for a stream or `timeout` within one."""

    def __init__(self, sockets: Sockets, latency: float, key: bytes | None, accept_legacy: bool) -> None:
        self._sockets = sockets
        self.end = ReceivingEnd(latency, key, accept_legacy, FeedbackClient(self._request))
        self._changed = threading.Condition()
        self._stopping, self._stopped = False, threading.Event()
        self._told = set[str]()

    def start(self, wait: float, timeout: float, status: StatusCallback | None) -> None:
        self._thread = threading.Thread(target=self._listen, args=(wait, timeout), daemon=True)
        self._thread.start()
        _report_status(self._stopped, self._status, status)

    def _listen(self, wait: float, timeout: float) -> None:
        end, begun = self.end, False
        try:
            while not self._stopping:
                self._read(POLL_SECONDS if end.run else _IDLE_POLL_SECONDS)
                begun = begun or bool(end.buffer and end.buffer.has_begun)
                if 0 < (timeout if begun else wait) < end.silence(time.perf_counter()):
                    if begun and end.buffer and not end.buffer.has_ended:
                        message = f"nothing came for {timeout:g} s, so the stream is taken to be over"
                        warnings.warn(message, MdcWarning, stacklevel=1)
                    break
            for _ in range(_FINAL_POLLS):
                self._read(0)
        finally:
            with self._changed:
                end.close()
                self._stopped.set()
                self._changed.notify_all()

    def _read(self, timeout: float) -> None:
        for path, datagram, origin in self._sockets.receive(timeout):
            now = time.perf_counter()
            with self._changed:
                self.end.receive(now, datagram, (path, origin))
        with self._changed:
            for reply in self.end.poll(time.perf_counter()):
                self._reply(reply)
            if self.end.streams:
                self._changed.notify_all()
        for notice in self.end.notices - self._told:
            self._told.add(notice)
            warnings.warn(_NOTICES[notice], MdcWarning, stacklevel=1)

    def _reply(self, reply: Reply) -> None:
        path, origin = cast("tuple[int, Address]", reply.route)
        with contextlib.suppress(OSError):
            self._sockets.send(path, reply.data, origin)

    def _request(self, packet: Packet) -> bool:
        with self._changed:
            if reply := self.end.request(packet):
                self._reply(reply)
        return reply is not None

    def _status(self, seconds: float, period: float) -> LinkStatus:
        with self._changed:
            return self.end.status(seconds, period)

    def next_stream(self, wait: bool) -> Buffer | None:
        """The buffer of the next run that was followed. With `wait`, None only once listening has stopped."""
        with self._changed:
            wait_until(self._changed, lambda: self.end.streams or self._stopped.is_set() or not wait)
            return self.end.streams.popleft() if self.end.streams else None

    def finish(self, buffer: Buffer) -> None:
        """Wait for no more of a stream."""
        with self._changed:
            buffer.close()

    def stop(self) -> None:
        """Any thread or signal handler may call this."""
        self._stopping = True

    def close(self) -> None:
        self.stop()
        join(self._thread)
        self._sockets.close()
