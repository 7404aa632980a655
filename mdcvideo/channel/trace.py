"""Packet loss traces: a text file of 0s and 1s, or the output of `ping`."""

from __future__ import annotations

import codecs
import itertools
import os
import random
import re
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

from mdcvideo.channel.ping import ping_pattern
from mdcvideo.config import read_small_file
from mdcvideo.errors import SettingsError
from mdcvideo.stream.packet import LETTERS

MAX_TRACE_BYTES = 1 << 26
_LABEL = re.compile(rf"\s*([{LETTERS}])\s*:", re.IGNORECASE)


@dataclass(frozen=True)
class Trace:
    """Loss patterns, in which "1" is a lost packet. A pattern repeats when it runs out."""

    own: Mapping[int, str]
    """Patterns for single paths, by path number. Each is played from its start."""
    shared: str = ""
    """The pattern for all other paths. Each starts at a random offset, except path A with seed 0."""

    def losses(self, path: int, seed: int) -> Iterator[bool]:
        pattern = self.own.get(path) or self.shared or "0"
        from_start = path in self.own or path == seed == 0
        start = 0 if from_start else int(random.Random(f"trace {seed} {path}").random() * len(pattern))
        return map("1".__eq__, itertools.chain(pattern[start:], itertools.cycle(pattern)))


def read_trace(path: str | os.PathLike[str]) -> Trace:
    content = read_small_file(path, "trace", MAX_TRACE_BYTES)
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    lines = content.decode("utf-16" if wide else "utf-8-sig", "replace").replace("\r\r", "\r").splitlines()
    pieces: dict[int | None, list[str]] = defaultdict(list)
    owner = None
    for number, line in enumerate(lines, 1):
        if label := _LABEL.match(line):
            owner = LETTERS.index(label[1].upper())
            line = line[label.end() :]
        digits = re.sub(r"[\s,;]", "", line.partition("#")[0])
        if stray := digits.strip("01"):
            if pattern := ping_pattern(lines, str(path), MAX_TRACE_BYTES):
                return Trace({}, pattern)
            raise SettingsError(
                f"{path}, line {number}: {stray[0]!r} is neither 0 (delivered) nor 1 (lost); "
                "a trace is such digits, or the output of ping"
            )
        pieces[owner].append(digits)
    if not any(map(any, pieces.values())):
        raise SettingsError(f"{path} holds no packet; write 0 for each one delivered and 1 for each one lost")
    own = {owner: "".join(each) for owner, each in pieces.items() if owner is not None and any(each)}
    return Trace(own, "".join(pieces[None]))
