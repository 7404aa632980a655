"""What the papers' modules share: figures from a sweep's rows, and the claims and tables made of them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from mdcvideo import MdcError
from mdcvideo.arrays import Array
from mdcvideo.lab.report.results import Reference, Row
from mdcvideo.lab.report.summary import grouped
from mdcvideo.lab.sweep.tables import matches

AVERAGES = {"psnr_y": "mean of frames", "pooled_psnr_y": "mean error"}


class Claim(NamedTuple):
    """Our figure for a row of the table in docs/papers.md."""

    number: str
    ours: str


class Table(NamedTuple):
    """A table of a page of the manual, which is marked there by its name. The first row is its head."""

    page: str
    name: str
    rows: list[list[str]]


Findings = Iterator[Claim | Table]
Run = Callable[[str], "Sweep"]
"""Runs the config of this name."""


@dataclass(frozen=True)
class Sweep:
    rows: list[Row]
    references: Sequence[Reference] = ()

    def where(self, **columns: Any) -> Sweep:
        """The rows with these values. Text is a pattern, as in a config; channel="" means without loss."""

        def fits(value: Any, wanted: Any) -> bool:
            return matches(value, [wanted]) if isinstance(wanted, str) else bool(value == wanted)

        rows = [row for row in self.rows if all(fits(getattr(row, key), columns[key]) for key in columns)]
        if not rows:
            raise MdcError(f"the sweep has no row with {columns}")
        return Sweep(rows, self.references)

    def by(self, column: str) -> dict[Any, Sweep]:
        """The rows of each value of a column, in the config's order."""
        groups = grouped(self.rows, lambda row: getattr(row, column))
        return {value: Sweep(rows, self.references) for value, rows in groups.items()}

    def means(self, *axes: str, of: str = "psnr_y") -> Array:
        """An array with an axis for each of these columns, of means over the others, such as the seeds."""
        if not axes:
            return np.asarray(np.mean([getattr(row, of) for row in self.rows]))
        return np.array([each.means(*axes[1:], of=of) for each in self.by(axes[0]).values()])

    def lead(self, label: str, other: str, *axes: str, of: str = "psnr_y") -> Array:
        """How far the rows of one label are above those of another."""
        ahead, behind = (self.where(label=each).means(*axes, of=of) for each in (label, other))
        return np.asarray(ahead - behind)


def sequence(clip: str) -> str:
    """Foreman, for the clip foreman_qcif."""
    return clip.partition("_")[0].capitalize()


def cells(values: Iterable[float], form: str = ".1f") -> list[str]:
    return [f"{value:{form}}" for value in values]


def listed(values: Array | Sequence[float], form: str = "+z.1f") -> str:
    return ", ".join(cells(np.ravel(values), form))


def span(values: Array | Sequence[float], form: str = "+z.1f") -> str:
    return " to ".join(dict.fromkeys(cells((np.min(values), np.max(values)), form)))


def by_both_averages(worded: Callable[[str], str]) -> str:
    """The wording of a figure for each of the columns in `AVERAGES`."""
    return "<br>".join(f"{name}: {worded(column)}" for column, name in AVERAGES.items())
