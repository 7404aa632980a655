"""The monitor page's HTTP server. Each connection has a thread, and asks for one picture at a time.

So a slow browser gets fewer pictures, never older ones, and holds up nothing else.
"""

from __future__ import annotations

import contextlib
import ipaddress
import json
import socket
import socketserver
import sys
import threading
import warnings
from collections.abc import Mapping
from http import HTTPStatus
from http.server import BaseHTTPRequestHandler
from importlib import resources
from typing import Any, Self
from urllib.parse import urlsplit

from mdcvideo.errors import MdcError, MdcWarning, SettingsError
from mdcvideo.transport.udp import Address
from mdcvideo.viewing.monitor import Monitor

_FILES = {
    "/": ("index.html", "text/html; charset=utf-8"),
    "/page.css": ("page.css", "text/css; charset=utf-8"),
    "/page.js": ("page.js", "text/javascript; charset=utf-8"),
    "/plots.js": ("plots.js", "text/javascript; charset=utf-8"),
    "/controls.js": ("controls.js", "text/javascript; charset=utf-8"),
}
_HEADERS = {
    "Cache-Control": "no-store",
    "Content-Security-Policy": "default-src 'self'; img-src data:; base-uri 'none'; frame-ancestors 'none'",
    "Cross-Origin-Resource-Policy": "same-origin",
    "X-Content-Type-Options": "nosniff",
}
_MAX_CONNECTIONS, _MAX_BODY_BYTES = 64, 1024
_PICTURE_WAIT_SECONDS, _IDLE_SECONDS, _POLL_SECONDS = 1.0, 15.0, 0.1


class MonitorServer(socketserver.ThreadingTCPServer):
    """Serves `monitor` at `listen`, which is [HOST:]PORT, from the moment it is made until `close`."""

    daemon_threads = True
    # On Windows this option would let two programs share the port.
    allow_reuse_address = sys.platform != "win32"
    request_queue_size = _MAX_CONNECTIONS

    def __init__(self, listen: str | int, monitor: Monitor) -> None:
        address = Address.parse(listen, "--monitor", any_port=True)
        self.address_family, self.monitor = address.family, monitor
        own = socket.gethostname().lower()
        self._names = {"localhost", str(listen).strip().rpartition(":")[0].lower()} - {""}
        self._names |= set() if address.is_loopback else {own, f"{own}.local"}
        self._connections: set[socket.socket] = set()
        try:
            super().__init__(address.sockaddr, _Handler)
        except OSError as error:
            raise MdcError(f"cannot serve the monitor page at {address}: {error.strerror}") from None
        if not address.is_loopback:
            message = f"the monitor page has no password, so anyone who can reach {address} can use it"
            warnings.warn(message, MdcWarning, stacklevel=2)
        host, port = self.socket.getsockname()[:2]
        shown = "localhost" if ipaddress.ip_address(host).is_unspecified else host
        self.url = f"http://{Address(address.family, (shown, port))}/"
        threading.Thread(target=self.serve_forever, args=(_POLL_SECONDS,), daemon=True).start()

    def is_own_host(self, header: str) -> bool:
        """Against DNS rebinding, in which another site points its name at this machine. A number is safe."""
        try:
            name = urlsplit(f"//{header}").hostname or ""
            return name in self._names or bool(ipaddress.ip_address(name))
        except ValueError:
            return False

    def verify_request(self, request: Any, client_address: Any) -> bool:
        self._connections.add(request)
        return len(self._connections) <= _MAX_CONNECTIONS

    def close_request(self, request: Any) -> None:
        self._connections.discard(request)
        super().close_request(request)

    def handle_error(self, request: Any, client_address: Any) -> None:
        """A browser may go at any moment."""
        if not isinstance(sys.exception(), OSError):
            super().handle_error(request, client_address)

    def close(self) -> None:
        self.shutdown()
        self.server_close()
        for connection in self._connections.copy():
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


class _Handler(BaseHTTPRequestHandler):
    server: MonitorServer
    protocol_version, timeout, disable_nagle_algorithm = "HTTP/1.1", _IDLE_SECONDS, True

    def parse_request(self) -> bool:
        if not super().parse_request():
            return False
        if not (allowed := self.server.is_own_host(self.headers.get("Host", ""))):
            self._refuse(HTTPStatus.FORBIDDEN, "Open this page by its IP address, or the name in --monitor.")
        return allowed

    def do_GET(self) -> None:
        path, _, query = self.path.partition("?")
        if path in _FILES:
            name, kind = _FILES[path]
            self._reply(HTTPStatus.OK, (resources.files(__package__) / "page" / name).read_bytes(), kind)
        elif path == "/state":
            self._reply_json(self.server.monitor.state())
        elif path == "/picture":
            self._send_picture(query.removeprefix("after="))
        else:
            self._refuse(HTTPStatus.NOT_FOUND, "There is no such page.")

    def _send_picture(self, after: str) -> None:
        known = 0
        with contextlib.suppress(ValueError):
            known = int(after)
        if picture := self.server.monitor.picture(known, _PICTURE_WAIT_SECONDS):
            self._reply(HTTPStatus.OK, picture.jpeg, "image/jpeg", {"Frame-Number": str(picture.number)})
        else:
            self._reply(HTTPStatus.NO_CONTENT, b"")

    def do_POST(self) -> None:
        controls, path = self.server.monitor.controls, self.path.removeprefix("/paths/")
        if controls is None or path == self.path:
            self._refuse(HTTPStatus.NOT_FOUND, "There are no such controls.")
        elif not self._is_same_origin():
            self._refuse(HTTPStatus.FORBIDDEN, "Only this page may use its controls.")
        else:
            try:
                controls.change(path, self._read_object())
            except SettingsError as error:
                self._refuse(HTTPStatus.BAD_REQUEST, str(error))
            else:
                self._reply_json(controls.settings())

    def _is_same_origin(self) -> bool:
        """Browsers state a POST's origin, and send JSON to another only with a consent that we never give."""
        own = f"http://{self.headers['Host']}"
        return (
            self.headers.get("Origin", own) == own and self.headers.get_content_type() == "application/json"
        )

    def _read_object(self) -> Mapping[str, Any]:
        with contextlib.suppress(ValueError, RecursionError):
            size = int(self.headers.get("Content-Length", ""))
            if 0 < size <= _MAX_BODY_BYTES and isinstance(body := json.loads(self.rfile.read(size)), dict):
                return body
        raise SettingsError(f"the body must be a JSON object of at most {_MAX_BODY_BYTES} bytes")

    def _reply_json(self, value: object) -> None:
        self._reply(HTTPStatus.OK, json.dumps(value).encode(), "application/json")

    def _refuse(self, status: HTTPStatus, reason: str) -> None:
        """The connection is closed, as the request's body may be unread."""
        self._reply(status, reason.encode(errors="replace"), extra={"Connection": "close"})

    def _reply(
        self,
        status: HTTPStatus,
        body: bytes,
        kind: str = "text/plain; charset=utf-8",
        extra: Mapping[str, str] | None = None,
    ) -> None:
        self.send_response(status)
        content = {"Content-Type": kind, "Content-Length": str(len(body))} if body else {}
        for name, value in {**_HEADERS, **content, **(extra or {})}.items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *args: Any) -> None:
        """Requests are not logged: there are dozens a second."""
