"""Keeps a comparison like for like: a default that would differ between a table's curves is held equal."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from mdcvideo.errors import SettingsError
from mdcvideo.lab.sweep.tables import Table, flat, nested

Resolver = Callable[[Table], Table]
"""Fills in the defaults of some flags. Raises SettingsError if the scheme refuses them."""


def held_defaults(curves: Sequence[Table], resolve: Resolver) -> Table:
    """The keys to add to each curve's flags, in flat form, so that they differ only in what they set.

    A key is held at the first of the curves' own values that all of them accept, and left if there is none.
    """

    def resolved(extra: Table) -> list[Table]:
        return [flat(resolve(nested(flat(flags) | extra))) for flags in curves]

    held: Table = {}
    given = {key for flags in curves for key in flat(flags)}
    now = resolved(held)
    for key in dict.fromkeys(key for each in now for key in each if key not in given):
        values = [each.get(key) for each in now]
        if all(value == values[0] for value in values):
            continue
        for value in (value for value in values if value is not None):
            try:
                tried = resolved(held | {key: value})
            except SettingsError:
                continue
            if all(each.get(key) == value for each in tried):
                held[key], now = value, tried
                break
    return held
