"""Keeps a comparison like for like: a default that would differ between curves is held equal.

The key interval and the protection are held across a sweep, and every other default within a table.
"""

from __future__ import annotations

import math
import statistics
from collections.abc import Callable, Sequence
from typing import NamedTuple

from mdcvideo.errors import SettingsError
from mdcvideo.lab.sweep.tables import Table, flat, nested
from mdcvideo.schemes.options import MAX_KEY_INTERVAL, PRESETS
from mdcvideo.spelling import canonical

Resolver = Callable[[Table], Table]
"""Fills in the defaults of some flags. Raises SettingsError if the scheme refuses them."""

INTERVAL, LOSS, FEC = "key-interval", "loss", "fec"
_OWN_INTERVAL, _OWN_PROTECTION = {INTERVAL, "set.gop"}, {LOSS, FEC}
_MIDDLE_INTERVAL = 16
_INTERVALS = [1 << n for n in range(1, MAX_KEY_INTERVAL.bit_length())]
_NO_PARITY = "no parity"


class Curve(NamedTuple):
    flags: Table
    """In flat form."""
    resolve: Resolver

    def resolved(self, extra: Table | None = None) -> Table:
        return flat(self.resolve(nested(self.flags | (extra or {}))))

    def tried(self, extra: Table) -> Table | None:
        """Its settings with some more flags; None if it refuses them."""
        try:
            return self.resolved(extra)
        except SettingsError:
            return None

    def plus(self, extra: Table) -> Curve:
        return self._replace(flags=self.flags | extra)

    def leaves_open(self, keys: set[str]) -> bool:
        """Whether it sets none of the keys, by itself or by a publication's set-up."""
        return keys.isdisjoint(self.flags) and canonical(str(self.flags.get("preset", PRESETS[0]))) in PRESETS


def held_across(curves: Sequence[Curve], asked: Table) -> list[Table]:
    """The keys to add to each curve, for one key interval and one protection. `asked` may name either."""
    held: list[Table] = [{} for _ in curves]
    for keys, hold, key in (
        (_OWN_INTERVAL, _one_interval, INTERVAL),
        (_OWN_PROTECTION, _one_protection, LOSS),
    ):
        free = [
            n
            for n, curve in enumerate(curves)
            if (keys.isdisjoint(curve.flags) if key in asked else curve.leaves_open(keys))
        ]
        for n, extra in zip(free, hold([curves[n] for n in free], asked.get(key)), strict=True):
            held[n] |= extra
    return held


def _one_interval(curves: Sequence[Curve], asked: int | None) -> list[Table]:
    """Unless one is asked for, the interval that the most curves reach, and then the commonest default."""
    defaults = [curve.resolved().get(INTERVAL) for curve in curves]

    def reached(curve: Curve, interval: int) -> int | None:
        return (curve.tried({INTERVAL: interval}) or {}).get(INTERVAL)

    def distance(first: int, second: int) -> tuple[float, int]:
        return abs(math.log2(first / second)), first

    def unfitness(interval: int) -> tuple[int, int, tuple[float, int]]:
        misses = sum(reached(curve, interval) != interval for curve in curves)
        return misses, -defaults.count(interval), distance(interval, _MIDDLE_INTERVAL)

    known = {each for each in defaults if each}
    if not asked and len(known) < 2:
        return [{} for _ in curves]
    common = asked or min(known, key=unfitness)
    nearest_first = sorted({common, *_INTERVALS}, key=lambda each: distance(each, common))
    held: list[Table] = []
    for curve, default in zip(curves, defaults, strict=True):
        taken = next((each for each in nearest_first if curve.tried({INTERVAL: each})), None)
        held.append({INTERVAL: taken} if taken and (not default or reached(curve, taken) != default) else {})
    return held


def _one_protection(curves: Sequence[Curve], loss: float | None) -> list[Table]:
    """Equal parity for the `loss` that is asked for. Otherwise none, if only some would have it."""
    own = [_protection(curve.resolved()) for curve in curves]
    if not loss:
        is_mixed = loss == 0 or _NO_PARITY in own
        choices: list[list[Table]] = [
            [{FEC: "off"}] if is_mixed and each != _NO_PARITY else [] for each in own
        ]
    else:
        choices = [[{LOSS: loss, FEC: "equal"}, {LOSS: loss}] for _ in own]
    return [next(filter(curve.tried, each), {}) for curve, each in zip(curves, choices, strict=True)]


def _protection(settings: Table) -> str:
    fec, loss = settings.get(FEC), settings.get(LOSS)
    if fec == "own" and loss is None:
        return f"parity {settings['redundancy']:.0%}"
    if fec in (None, "off") or not loss:
        return _NO_PARITY
    return f"{'parity' if fec == 'equal' else 'its own parity'} for {100 * loss:g}% loss"


def inequalities(settings: Sequence[Table], named: Sequence[frozenset[str]]) -> list[str]:
    """For each curve's resolved settings, what sets it apart from most. `named` has the keys in its label."""
    notes: list[list[str]] = [[] for _ in settings]
    intervals = [
        f"key interval {each[INTERVAL]}" if INTERVAL in each else "its own key interval" for each in settings
    ]
    feedback = ["feedback channel" if each.get("set.feedback") else "" for each in settings]
    protections = list(map(_protection, settings))
    for words, keys, plain in (
        (intervals, _OWN_INTERVAL, _usual(intervals, None)),
        (protections, _OWN_PROTECTION, _usual(protections, _NO_PARITY)),
        (feedback, {"set.feedback"}, min(feedback, default="")),
    ):
        for own, word, shown in zip(notes, words, named, strict=True):
            if word != plain and keys.isdisjoint(shown):
                own.append(word)
    return [", ".join(own) for own in notes]


def _usual(words: Sequence[str], otherwise: str | None) -> str | None:
    """The word that occurs more often than any other."""
    commonest = statistics.multimode(words)
    return commonest[0] if len(commonest) == 1 else otherwise


def held_defaults(curves: Sequence[Curve]) -> Table:
    """The keys to add to each curve of one table and scheme, so that they differ only in what they set.

    A key is held at the first of the curves' own values that all of them accept, and left if there is none.
    """
    held: Table = {}
    given = {key for curve in curves for key in curve.flags}
    now = [curve.resolved() for curve in curves]
    for key in dict.fromkeys(key for each in now for key in each if key not in given):
        values = [each.get(key) for each in now]
        if all(value == values[0] for value in values):
            continue
        for value in (value for value in values if value is not None):
            tried = [curve.tried(held | {key: value}) or {} for curve in curves]
            if all(each.get(key) == value for each in tried):
                held[key], now = value, tried
                break
    return held
