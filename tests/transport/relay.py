"""A network emulator on loopback: a UDP relay that drops, duplicates, delays and reorders."""

import heapq
import random
import select
import socket
import threading
import time

from mdcvideo.stream.packet import parse_body
from mdcvideo.transport.datagrams import Envelope, Head, Kind


class Eavesdropper:
    """Opens the datagrams of one run, given its hello first."""

    def __init__(self, key=None):
        self.key = key

    def packet(self, datagram):
        """None if it holds no packet."""
        head = Head.parse(datagram)
        if head.kind == Kind.HELLO:
            self.envelope = Envelope(head.token, self.key)
        return (
            parse_body(self.envelope.open(head, datagram))
            if head.kind in (Kind.PACKET, Kind.REQUEST)
            else None
        )


class Relay:
    """A one-way link. It forwards one copy of a packet for each of `delays(path, packet)` seconds."""

    def __init__(self, targets, delays, key=None):
        self.eavesdropper = Eavesdropper(key)
        self.targets = [(host, int(port)) for host, port in (each.split(":") for each in targets)]
        self.delays, self.seen, self.running = delays, [], True
        self.sockets = [socket.socket(type=socket.SOCK_DGRAM) for _ in targets]
        for each in self.sockets:
            each.bind(("127.0.0.1", 0))
        self.addresses = [str(each.getsockname()[1]) for each in self.sockets]
        self.thread = threading.Thread(target=self.work, daemon=True)

    def work(self):
        queued = []
        while (ready := select.select(self.sockets, [], [], 0.002)[0]) or queued or self.running:
            for each in ready:
                path, (datagram, origin) = self.sockets.index(each), each.recvfrom(1 << 16)
                if origin in self.targets:
                    continue
                if packet := self.eavesdropper.packet(datagram):
                    self.seen.append(packet)
                for delay in self.delays(path, packet) if packet else [0]:
                    heapq.heappush(queued, (time.monotonic() + delay, path, datagram))
            while queued and queued[0][0] <= time.monotonic():
                _, path, datagram = heapq.heappop(queued)
                self.sockets[path].sendto(datagram, self.targets[path])

    def __enter__(self):
        self.thread.start()
        return self

    def __exit__(self, *_):
        self.running = False
        self.thread.join()
        for each in self.sockets:
            each.close()


def impaired(_path, packet):
    """Drops a fifth, duplicates a tenth and delays all by up to 60 ms; the same on every run."""
    rng = random.Random(bytes(packet))
    copies = rng.choices([0, 1, 2], [2, 7, 1])[0]
    return [rng.uniform(0, 0.06) for _ in range(copies)]
