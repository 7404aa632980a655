"""UDP sockets, one for each path. Either end may send and receive, so a reply can use the same path."""

from __future__ import annotations

import contextlib
import re
import selectors
import socket
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

from mdcvideo.errors import MdcError, SettingsError

LOOPBACK = "127.0.0.1"
_LARGEST_DATAGRAM = 1 << 16
_KERNEL_BUFFER = 1 << 22
_READS_PER_POLL = 64
"""The most datagrams read from one socket in a row, so that a flood on one path cannot block another."""
_ADDRESS = re.compile(r"(?:\[([^\]]+)\]:|([^:\[\]]*):)?(\d{1,5})", re.ASCII)


class Address(NamedTuple):
    family: socket.AddressFamily
    sockaddr: tuple[Any, ...]
    """In the form that `socket` takes: the host and the port first."""

    @classmethod
    def parse(cls, text: str | int, flag: str, any_port: bool = False) -> Address:
        """From HOST:PORT, [IPV6]:PORT, or a port on loopback. With `any_port`, 0 lets the system choose."""
        found = _ADDRESS.fullmatch(str(text).strip().removeprefix("udp://"))
        if not found or not (0 if any_port else 1) <= int(found[3]) < 1 << 16:
            raise SettingsError(
                f"{flag} {text!r} must be PORT, HOST:PORT or [IPV6]:PORT, with a port from 1 to 65535"
            )
        host = found[1] or found[2] or LOOPBACK
        try:
            answers = socket.getaddrinfo(host, int(found[3]), type=socket.SOCK_DGRAM)
        except (OSError, ValueError):
            raise SettingsError(f"{flag} {text}: the host {host} is not known") from None
        # IPv4 first, so that "localhost" reaches a receiver that was given only a port.
        family, *_, sockaddr = min(answers, key=lambda answer: answer[0] != socket.AF_INET)
        return cls(family, sockaddr)

    def default_source(self) -> Address:
        """The local address to send to this one from: loopback or the wildcard, with any free port."""
        if self.sockaddr[0] in (LOOPBACK, "::1"):
            return Address(self.family, (self.sockaddr[0], 0))
        return Address(self.family, ("", 0))

    def __str__(self) -> str:
        host, port = self.sockaddr[:2]
        return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


class Sockets:
    """A non-blocking socket bound to each local address. A path's number is its address's index."""

    def __init__(self, addresses: Sequence[Address]) -> None:
        with contextlib.ExitStack() as stack:
            self._selector = stack.enter_context(selectors.DefaultSelector())
            self._sockets = [self._bind(address, stack) for address in addresses]
            for path, each in enumerate(self._sockets):
                self._selector.register(each, selectors.EVENT_READ, path)
            self._closing = stack.pop_all()
        self.addresses = [Address(each.family, each.getsockname()) for each in self._sockets]

    @staticmethod
    def _bind(address: Address, stack: contextlib.ExitStack) -> socket.socket:
        try:
            opened = stack.enter_context(socket.socket(address.family, socket.SOCK_DGRAM))
            opened.bind(address.sockaddr)
        except OSError as error:
            raise MdcError(f"cannot use the address {address}: {error.strerror}") from None
        with contextlib.suppress(OSError):
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _KERNEL_BUFFER)
        opened.setblocking(False)
        return opened

    def send(self, path: int, datagram: bytes, to: Address) -> None:
        """Never blocks: raises OSError if the path is down or its send buffer is full."""
        self._sockets[path].sendto(datagram, to.sockaddr)

    def receive(self, timeout: float) -> Iterator[tuple[int, bytes, Address]]:
        """Wait up to `timeout` seconds, then yield (path, datagram, source address) for what has arrived."""
        for key, _ in self._selector.select(timeout):
            ready = self._sockets[key.data]
            with contextlib.suppress(OSError):
                for _read in range(_READS_PER_POLL):
                    datagram, sockaddr = ready.recvfrom(_LARGEST_DATAGRAM)
                    yield key.data, datagram, Address(ready.family, sockaddr)

    def close(self) -> None:
        self._closing.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
