"""Network addresses for FFmpeg, as they may be shown: without their passwords."""

from __future__ import annotations

import re
from urllib.parse import unquote

_HIDDEN = "***"
_ADDRESS = re.compile(r"[A-Za-z][A-Za-z0-9+]*://\S*")
_SECRET_FIELD = re.compile(r"(?:pass|pwd|key|secret|token|auth|sig|streamid)[a-z_]*=([^&]+)", re.IGNORECASE)
_SHORTEST_SECRET = 3
"""Hiding a shorter text wherever it stands would only garble a message."""


def is_address(name: str) -> bool:
    return bool(_ADDRESS.match(name)) and not name.startswith("file:")


def holds_secret(text: str) -> bool:
    """Whether it has a KEY=VALUE whose key suggests a password."""
    return bool(_SECRET_FIELD.search(text))


def masked(address: str) -> str:
    """The address without its user, password and query. Any other name is returned as it is."""
    scheme, separator, rest = address.partition("://")
    if not separator:
        return address
    # Some cameras take `password=...` in the path, with no question mark.
    query = re.search(r"[?=]", rest)
    login_end, query_start = rest.rfind("@"), query.end() if query else len(rest)
    if login_end >= query_start:
        # An unescaped password has one of these characters, and which part is the host cannot be told.
        return f"{scheme}://{_HIDDEN}"
    login = _HIDDEN if login_end > 0 else ""
    return f"{scheme}://{login}{rest[max(login_end, 0) : query_start]}{_HIDDEN if query else ''}"


def without_secrets(message: str, address: str) -> str:
    """A message of FFmpeg's about `address`, with every address masked and its passwords hidden."""
    parts = [_ADDRESS.sub(lambda found: masked(found[0]), part) for part in message.split(address)]
    for secret in _secrets(address):
        parts = [part.replace(secret, _HIDDEN) for part in parts]
    return masked(address).join(parts)


def _secrets(address: str) -> list[str]:
    """The passwords, longest first, with the pieces into which FFmpeg may split an unescaped one."""
    login = address.partition("://")[2].rpartition("@")[0]
    whole = [login.partition(":")[2], *_SECRET_FIELD.findall(address)]
    pieces = [piece for secret in whole for piece in re.split(r"[/?#@&:\s]", secret)]
    forms = {form for secret in whole + pieces for form in (secret, unquote(secret))}
    return sorted((form for form in forms if len(form) >= _SHORTEST_SECRET), key=len, reverse=True)
