"""Statistics of a sweep: means over seeds and sides, their confidence intervals, and BD-rates."""

from __future__ import annotations

import statistics
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from mdcvideo.lab.bd_rate import bd_rate
from mdcvideo.lab.report.results import CENTRAL, LIVE_COLUMNS, METRICS, Row, as_csv

Item = TypeVar("Item")
Key = TypeVar("Key", bound=Hashable)

CONFIDENCE = 0.95
SIDE = "side"


def grouped(items: Iterable[Item], key: Callable[[Item], Key]) -> dict[Key, list[Item]]:
    """In the order of first appearance."""
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def mean_and_margin(values: Sequence[float]) -> tuple[float, float | None]:
    """The mean, and half the width of its confidence interval by Student's t; None for a single value."""
    from scipy.special import stdtrit

    if len(values) < 2:
        return values[0], None
    factor = float(stdtrit(len(values) - 1, (1 + CONFIDENCE) / 2))
    return statistics.fmean(values), factor * statistics.stdev(values) / len(values) ** 0.5


@dataclass(frozen=True)
class Mean:
    """The rows of one encode that differ only in their seed, or in which side they decode."""

    rows: list[Row]

    @property
    def first(self) -> Row:
        return self.rows[0]

    @property
    def reception(self) -> str:
        return reception(self.first)

    @property
    def rate(self) -> float:
        """The rate of all descriptions: in bits per pixel if the target was, else in kbit/s."""
        return statistics.fmean(row.bpp if row.control == "bpp" else row.kbps for row in self.rows)

    def has(self, metric: str) -> bool:
        return all(getattr(row, metric) is not None for row in self.rows)

    def value(self, metric: str) -> float:
        return statistics.fmean(getattr(row, metric) for row in self.rows)

    def margin(self, metric: str) -> float | None:
        """Half the confidence interval's width, over seeds. None for sides, which are not a random sample."""
        return mean_and_margin([getattr(row, metric) for row in self.rows])[1] if self.first.channel else None


def reception(row: Row) -> str:
    """How a row was received: "central", "side", "N descriptions", or its channel's label."""
    if row.channel or row.is_central:
        return row.channel or CENTRAL
    return SIDE if len(row.side) == 1 else f"{len(row.side)} descriptions"


def means_of(rows: Iterable[Row]) -> list[Mean]:
    def key(row: Row) -> Hashable:
        return row.clip, row.label, row.control, row.target, bool(row.channel), reception(row)

    return list(map(Mean, grouped(rows, key).values()))


def by_rate(means: Sequence[Mean]) -> dict[str, list[Mean]]:
    """Group the comparable means: those of each target, or all of them if no label has two targets."""
    if all(len({mean.first.target for mean in own}) == 1 for own in grouped(means, label_of).values()):
        words = {mean.first.rate_label for mean in means}
        return {words.pop() if len(words) == 1 else "": list(means)} if means else {}
    ordered = sorted(means, key=lambda mean: (mean.first.control, mean.first.target or 0))
    return grouped(ordered, lambda mean: mean.first.rate_label)


def label_of(mean: Mean) -> str:
    return mean.first.label


def summary_csv(means: Iterable[Mean]) -> bytes:
    columns = ["clip", "label", "control", "target", "reception", "count", "kbps", "bpp"]
    rows = []
    for mean in means:
        first = mean.first
        numbers = list[float | None]((mean.value("kbps"), mean.value("bpp")))
        for metric in METRICS:
            numbers += [mean.value(metric), mean.margin(metric)] if mean.has(metric) else [None, None]
        numbers += [mean.value(name) if mean.has(name) else None for name in LIVE_COLUMNS]
        rounded = (number and round(number, 6) for number in numbers)
        key = first.clip, first.label, first.control, first.target, mean.reception
        rows.append((*key, len(mean.rows), *rounded))
    columns += [name for metric in METRICS for name in (metric, f"{metric}_ci95")]
    return as_csv([*columns, *LIVE_COLUMNS], rows)


class Delta(NamedTuple):
    clip: str
    label: str
    reception: str
    anchor: str
    metric: str
    bd_rate_percent: float | None


def choose_anchor(rows: Sequence[Row], asked: str | None) -> str | None:
    """The label asked for, else plain x264, else the first."""
    ranked = sorted(rows, key=lambda row: (row.label != asked, row.scheme != "x264"))
    return ranked[0].label if ranked else None


def deltas(means: Sequence[Mean], anchor: str | None, metric: str) -> list[Delta]:
    """The BD-rate of each central and side curve against the anchor's central curve, by total rate."""
    clean = (mean for mean in means if not mean.first.channel and mean.reception in (CENTRAL, SIDE))
    groups = grouped(clean, lambda mean: (mean.first.clip, mean.first.label, mean.reception))
    curves = {key: [(m.rate, m.value(metric)) for m in own] for key, own in groups.items() if len(own) > 1}
    return [
        Delta(clip, label, how, anchor, metric, bd_rate(curves[clip, anchor, CENTRAL], curve))
        for (clip, label, how), curve in curves.items()
        if anchor and (clip, anchor, CENTRAL) in curves and (label, how) != (anchor, CENTRAL)
    ]
