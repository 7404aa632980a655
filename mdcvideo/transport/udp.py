"""UDP sockets, one for each path. Either end may send and receive, so a reply can use the same path."""

from __future__ import annotations

import contextlib
import errno
import ipaddress
import re
import selectors
import socket
import sys
import time
import warnings
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple, Self

from mdcvideo.errors import MdcError, MdcWarning, SettingsError

LOOPBACK = "127.0.0.1"
_LARGEST_DATAGRAM = 1 << 16
_KERNEL_BUFFER = 1 << 22
_READS_PER_POLL = 64
"""The most datagrams read from one socket in a row, so that a flood on one path cannot block another."""
_REOPEN_SECONDS = 0.25
_DARWIN_BOUND_IF = {socket.AF_INET: (socket.IPPROTO_IP, 25), socket.AF_INET6: (41, 125)}
"""The level and name of IP_BOUND_IF and IPV6_BOUND_IF, which Python does not export."""
_INTERFACE = re.compile(r"[a-z][\w-]{0,14}", re.ASCII | re.IGNORECASE)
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

    @property
    def is_loopback(self) -> bool:
        return ipaddress.ip_address(self.sockaddr[0]).is_loopback

    def __str__(self) -> str:
        host, port = self.sockaddr[:2]
        return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


class Interface(NamedTuple):
    """A network interface to send from, whatever its address, and whether or not it is there yet."""

    name: str
    family: socket.AddressFamily

    @property
    def number(self) -> int:
        """0 while there is no such interface. One that is plugged in again has a new one."""
        try:
            return socket.if_nametoindex(self.name)
        except (OSError, ValueError):
            return 0


def parse_source(text: str, target: Address) -> Address | Interface:
    """What a `--bind` names: an interface, or else a local address."""
    interface = Interface(text, target.family)
    if not interface.number:
        try:
            source = Address.parse(f"[{text.strip('[]')}]:0", "--bind", any_port=True)
        except SettingsError:
            if not _INTERFACE.fullmatch(text):
                raise
            warnings.warn(
                f"--bind {text}: there is no such interface; waiting for it", MdcWarning, stacklevel=2
            )
        else:
            if source.family != target.family:
                raise SettingsError(f"--bind {text} and --to {target} must both be IPv4, or both IPv6")
            return source
    if sys.platform not in ("linux", "darwin"):
        raise SettingsError(
            f"--bind {text}: on this system, give the interface's address in place of its name"
        )
    return interface


def _bind_interface(opened: socket.socket, interface: Interface) -> int:
    """Returns the interface's number."""
    number = interface.number
    if number and sys.platform == "linux":
        opened.setsockopt(socket.SOL_SOCKET, socket.SO_BINDTODEVICE, interface.name.encode())
    elif number:
        opened.setsockopt(*_DARWIN_BOUND_IF[interface.family], number)
    opened.bind(("", 0))
    return number


class Sockets:
    """A non-blocking socket for each local address or interface. A path's number is its index among them."""

    def __init__(self, sources: Sequence[Address | Interface]) -> None:
        self._sources = sources
        self._sockets: dict[int, socket.socket] = {}
        self._interface_numbers: dict[int, int] = {}
        self._checked = time.perf_counter()
        self._selector = selectors.DefaultSelector()
        try:
            for path in range(len(sources)):
                self._open(path)
        except OSError as error:
            self.close()
            source = sources[path]
            what = f"address {source}" if isinstance(source, Address) else f"interface {source.name}"
            raise MdcError(f"cannot use the {what}: {error.strerror}") from None
        self.addresses = [Address(each.family, each.getsockname()) for each in self._sockets.values()]

    def _open(self, path: int) -> None:
        source, old = self._sources[path], self._sockets.get(path)
        with contextlib.ExitStack() as closing:
            opened = closing.enter_context(socket.socket(source.family, socket.SOCK_DGRAM))
            # macOS refuses a datagram that is larger than the send buffer.
            for buffer in (socket.SO_RCVBUF, socket.SO_SNDBUF):
                with contextlib.suppress(OSError):
                    opened.setsockopt(socket.SOL_SOCKET, buffer, _KERNEL_BUFFER)
            if isinstance(source, Address):
                self._bind_address(opened, source)
            else:
                self._interface_numbers[path] = _bind_interface(opened, source)
            opened.setblocking(False)
            self._selector.register(opened, selectors.EVENT_READ, path)
            self._sockets[path] = opened
            closing.pop_all()
        if old:
            self._selector.unregister(old)
            old.close()

    def _bind_address(self, opened: socket.socket, address: Address) -> None:
        if address.family == socket.AF_INET6:
            # Systems differ in whether [::] takes IPv4 too. Here it does, unless that port is given for IPv4.
            others = (
                each for each in self._sources if isinstance(each, Address) and each.family == socket.AF_INET
            )
            taken = any(each.sockaddr[1] == address.sockaddr[1] for each in others)
            with contextlib.suppress(OSError):
                opened.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_V6ONLY, taken)
        opened.bind(address.sockaddr)

    def _follow_interfaces(self) -> None:
        self._checked = time.perf_counter()
        for path, source in enumerate(self._sources):
            if isinstance(source, Interface) and source.number not in (0, self._interface_numbers[path]):
                with contextlib.suppress(OSError):
                    self._open(path)

    def send(self, path: int, datagram: bytes, to: Address) -> None:
        """Never blocks: raises OSError if the path is down or its send buffer is full."""
        if self._interface_numbers.get(path) == 0:
            raise OSError(errno.ENODEV, "No such interface")
        self._sockets[path].sendto(datagram, to.sockaddr)

    def receive(self, timeout: float) -> Iterator[tuple[int, bytes, Address]]:
        """Wait up to `timeout` seconds, then yield (path, datagram, source address) for what has arrived."""
        if self._interface_numbers and time.perf_counter() > self._checked + _REOPEN_SECONDS:
            self._follow_interfaces()
        for key, _ in self._selector.select(timeout):
            ready = self._sockets[key.data]
            with contextlib.suppress(OSError):
                for _read in range(_READS_PER_POLL):
                    datagram, sockaddr = ready.recvfrom(_LARGEST_DATAGRAM)
                    yield key.data, datagram, Address(ready.family, sockaddr)

    def close(self) -> None:
        self._selector.close()
        for each in self._sockets.values():
            each.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
