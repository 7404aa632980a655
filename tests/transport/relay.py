"""A bad network on loopback."""

import heapq
import random
import select
import socket
import threading
import time


class Relay:
    """Passes on datagrams, one socket a path, after the delays that `fate(path, datagram)` lists."""

    def __init__(self, targets, fate):
        self.targets = [(host, int(port)) for host, port in (each.split(":") for each in targets)]
        self.fate, self.seen, self.running = fate, [], True
        self.sockets = [socket.socket(type=socket.SOCK_DGRAM) for _ in targets]
        for each in self.sockets:
            each.bind(("127.0.0.1", 0))
        self.addresses = [str(each.getsockname()[1]) for each in self.sockets]
        self.thread = threading.Thread(target=self.work, daemon=True)

    def work(self):
        held = []
        while (ready := select.select(self.sockets, [], [], 0.002)[0]) or held or self.running:
            for each in ready:
                path, datagram = self.sockets.index(each), each.recv(1 << 16)
                self.seen.append(datagram)
                for delay in self.fate(path, datagram):
                    heapq.heappush(held, (time.monotonic() + delay, path, datagram))
            while held and held[0][0] <= time.monotonic():
                _, path, datagram = heapq.heappop(held)
                self.sockets[path].sendto(datagram, self.targets[path])

    def __enter__(self):
        self.thread.start()
        return self

    def __exit__(self, *_):
        self.running = False
        self.thread.join()
        for each in self.sockets:
            each.close()


def rough(_path, datagram):
    """Drops a fifth, doubles a tenth and delays all by up to 60 ms; the same on every run."""
    chance = random.Random(datagram)
    copies = chance.choices([0, 1, 2], [2, 7, 1])[0]
    return [chance.uniform(0, 0.06) for _ in range(copies)]
