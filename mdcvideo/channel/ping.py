"""Reads the saved output of `ping` as a loss pattern.

Lines are recognised by their numbers and punctuation, since the words depend on the system and its language.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

from mdcvideo.errors import MdcWarning, SettingsError

_SEQUENCE = re.compile(r"(?:\b|_)[sr]eq[= ](\d{1,9})\b(.*)")
_SEQUENCE_MODULUS = 1 << 16
"""ping's sequence numbers wrap around at this value."""
_MEASUREMENT = re.compile(r"[=<] ?\d")
"""A reply gives a time or a TTL. An error, such as "host unreachable", gives neither."""
_WINDOWS_REPLY = re.compile(r"TTL=\d|: \D+[=<]\d+ ?ms$")
_SUMMARY = re.compile(r"\D*(\d{1,9})[^\d\s]*\s\D*(\d{1,9})\D+(\d+)")
_COLONS = (":", "\N{FULLWIDTH COLON}")
_LINE_CHARACTERS = 300


@dataclass
class _Run:
    """One run of ping. Probes are numbered as if their sequence numbers never wrapped around."""

    answered: set[int] = field(default_factory=set)
    lowest: int | None = None
    highest: int = 0
    has_start: bool = False
    """Whether the text has its first line, rather than starting midway."""
    summary: tuple[int, int] | None = None
    """How many probes it says were sent, and how many answered."""

    def unwrapped(self, sequence: int) -> int:
        half = _SEQUENCE_MODULUS // 2
        return self.highest + (sequence - self.highest + half) % _SEQUENCE_MODULUS - half

    def note(self, number: int, answered: bool) -> None:
        self.highest = number if self.lowest is None else max(self.highest, number)
        self.lowest = number if self.lowest is None else min(self.lowest, number)
        if answered:
            self.answered.add(number)

    @property
    def probes(self) -> range:
        """The numbers of all its probes. Those lost at its start or its end may have left no line."""
        if self.lowest is None:
            return range(self.summary[0] if self.summary else 0)
        first = min(self.lowest, 1) if self.has_start or self.summary else self.lowest
        if not self.summary:
            return range(first, self.highest + 1)
        first = min(max(first, self.highest + 1 - self.summary[0]), self.lowest)
        return range(first, max(first + self.summary[0], self.highest + 1))


def _summary(line: str) -> tuple[int, int] | None:
    """The counts sent and received, from a line that goes on to a count or a percentage lost."""
    if found := _SUMMARY.match(line):
        sent, received, third = map(int, found.groups())
        # Windows may put the percentage on the next line.
        has_loss = "%" in line[found.end(2) :] or (third == sent - received and line.count("=") == 3)
        if has_loss and 0 < sent >= received:
            return sent, received
    return None


def _numbered_runs(lines: Sequence[str]) -> Iterator[_Run]:
    """The runs of a ping that prints sequence numbers: that of Linux, macOS, BSD or BusyBox."""
    run = _Run()
    for line in lines:
        if found := _SEQUENCE.search(line):
            is_reply, number = bool(_MEASUREMENT.search(found[2])), run.unwrapped(int(found[1]))
            # A number that comes again, and is not marked "DUP!", belongs to the next run.
            if is_reply and number in run.answered and number < run.highest and "!" not in found[2]:
                yield run
                run = _Run(has_start=True)
            run.note(run.unwrapped(int(found[1])), is_reply)
        elif line.startswith("PING"):
            yield run
            run = _Run(has_start=True)
        elif summary := _summary(line):
            run.summary = summary
            yield run
            run = _Run()
    yield run


def _windows_runs(lines: Sequence[str]) -> Iterator[_Run]:
    """The runs of Windows' ping: a heading that ends in a colon, then an unindented line for each probe."""
    run, listing = _Run(), True
    for line in lines:
        if summary := _summary(line):
            # After Ctrl-Break it prints the totals so far, and carries on.
            run.summary = summary if run.lowest is None or summary[0] <= run.highest + 1 else None
            yield run
            run, listing = _Run(), False
        elif line.endswith(_COLONS):
            listing = True
        elif not line or line[0].isspace():
            listing = listing and not line and run.lowest is None
        elif (is_reply := bool(_MEASUREMENT.search(line))) or listing:
            run.note(run.highest + 1, is_reply)
            listing = True
    yield run


def _pattern(run: _Run, name: str) -> str:
    sent, received = run.summary or (0, 0)
    if run.lowest is None and received:
        _warn(f"{name} has only ping's summary, so its losses are spread evenly")
        return "".join("10"[(n + 1) * received // sent - n * received // sent] for n in run.probes)
    if run.summary and received != len(run.answered):
        counts = f"ping's summary counts {received} replies, but {len(run.answered)} came from the target"
        _warn(f"{name}: {counts}; the rest count as lost")
    return "".join("01"[number not in run.answered] for number in run.probes)


def _warn(message: str) -> None:
    warnings.warn(message, MdcWarning, stacklevel=2)


def ping_pattern(lines: Sequence[str], name: str, limit: int) -> str:
    """A "1" for each lost probe and a "0" for each answered one; empty if this is not ping's output."""
    lines = [line[:_LINE_CHARACTERS].rstrip() for line in lines]
    # Windows, unlike the others, indents its summary.
    is_windows = any(_WINDOWS_REPLY.search(line) or (line[:1].isspace() and _summary(line)) for line in lines)
    is_windows = is_windows and not any(map(_SEQUENCE.search, lines))
    runs = list(_windows_runs(lines) if is_windows else _numbered_runs(lines))
    if not any(run.answered or run.summary for run in runs):
        return ""
    if sum(len(run.probes) for run in runs) > limit:
        raise SettingsError(f"{name} is over the limit of {limit} packets for a trace")
    return "".join(_pattern(run, name) for run in runs)
