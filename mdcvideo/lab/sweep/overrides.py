"""Writes the command line's choices into a sweep's config, so that one table describes the whole run."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field

from mdcvideo.lab.sweep.tables import RATE_KEYS, Table, flat, subtables
from mdcvideo.spelling import canonical


@dataclass(frozen=True)
class Overrides:
    schemes: Sequence[str] = ()
    bitrates: Sequence[float] = ()
    seeds: int | None = None
    reading: Table = field(default_factory=dict)

    def applied_to(self, config: Table) -> Table:
        config = dict(config)
        if self.schemes:
            config["scheme"] = [{"name": list(self.schemes)}]
            config["reference"] = list(_references_without_schemes(config))
        if self.bitrates:
            config = _without(config, RATE_KEYS) | {"bitrate": list(self.bitrates)}
            config["clip"] = [_without(table, RATE_KEYS) for _, table in subtables(config, "clip")]
            config["channel"] = [_without(table, ["at"]) for _, table in subtables(config, "channel")]
            config["scheme"] = [
                table if any(table.get(key) is False for key in RATE_KEYS) else _without(table, RATE_KEYS)
                for _, table in subtables(config, "scheme")
            ]
        if self.seeds is not None:
            config["seeds"] = self.seeds
        if self.reading and isinstance(config.get("input", {}), dict):
            config["input"] = config.get("input", {}) | self.reading
            config["clip"] = [_without(table, self.reading) for _, table in subtables(config, "clip")]
        return config


def _without(table: Table, keys: Iterable[str]) -> Table:
    return {key: value for key, value in table.items() if key not in keys}


def _references_without_schemes(config: Table) -> Iterator[Table]:
    """The published figures that are not plotted against a setting of the config's own schemes."""
    axes = {"rate", "side", *RATE_KEYS}
    axes |= {key for _, table in subtables(config, "channel") for key in flat(table)}
    for _, table in subtables(config, "reference"):
        if canonical(str(table.get("against", "rate"))) in axes:
            yield table
