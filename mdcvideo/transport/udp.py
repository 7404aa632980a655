"""UDP sockets, one for each path. Either end may send and receive, so a reply can take the same way."""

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
_READS_A_TURN = 64
"""From one socket, so that a flood on one path cannot starve another."""
_ADDRESS = re.compile(r"(?:\[([^\]]+)\]:|([^:\[\]]*):)?(\d{1,5})", re.ASCII)


class Address(NamedTuple):
    family: socket.AddressFamily
    place: tuple[Any, ...]
    """As sockets take it: the host and the port first."""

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
        # IPv4 first, so that "localhost" meets a receiver that was given only a port.
        family, *_, place = min(answers, key=lambda answer: answer[0] != socket.AF_INET)
        return cls(family, place)

    def anywhere(self) -> Address:
        """Any local address and port from which this one can be reached."""
        if self.place[0] in (LOOPBACK, "::1"):
            return Address(self.family, (self.place[0], 0))
        return Address(self.family, ("", 0))

    def __str__(self) -> str:
        host, port = self.place[:2]
        return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


class Sockets:
    """One end of some paths, which are numbered as their local addresses are."""

    def __init__(self, addresses: Sequence[Address]) -> None:
        with contextlib.ExitStack() as stack:
            self._selector = stack.enter_context(selectors.DefaultSelector())
            self._sockets = [self._bound(address, stack) for address in addresses]
            for path, each in enumerate(self._sockets):
                self._selector.register(each, selectors.EVENT_READ, path)
            self._closing = stack.pop_all()
        self.addresses = [Address(each.family, each.getsockname()) for each in self._sockets]

    @staticmethod
    def _bound(address: Address, stack: contextlib.ExitStack) -> socket.socket:
        try:
            opened = stack.enter_context(socket.socket(address.family, socket.SOCK_DGRAM))
            opened.bind(address.place)
        except OSError as error:
            raise MdcError(f"cannot use the address {address}: {error.strerror}") from None
        with contextlib.suppress(OSError):
            opened.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, _KERNEL_BUFFER)
        opened.setblocking(False)
        return opened

    def send(self, path: int, datagram: bytes, to: Address) -> None:
        """Never waits: a path that is down or full raises OSError."""
        self._sockets[path].sendto(datagram, to.place)

    def receive(self, timeout: float) -> Iterator[tuple[int, bytes, Address]]:
        """What comes within `timeout` seconds: its path, the datagram, and whence it came."""
        for key, _ in self._selector.select(timeout):
            ready = self._sockets[key.data]
            with contextlib.suppress(OSError):
                for _read in range(_READS_A_TURN):
                    datagram, place = ready.recvfrom(_LARGEST_DATAGRAM)
                    yield key.data, datagram, Address(ready.family, place)

    def close(self) -> None:
        self._closing.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
