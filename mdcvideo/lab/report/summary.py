"""Statistics of a sweep: means over seeds, sides and clips, and their confidence intervals."""

from __future__ import annotations

import statistics
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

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
    named_side: bool = False
    """Whether it is one side by its letter, and not the mean of the sides."""

    @property
    def first(self) -> Row:
        return self.rows[0]

    @property
    def reception(self) -> str:
        return side_name(self.first) if self.named_side else reception(self.first)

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


def side_name(row: Row) -> str:
    return f"{SIDE} {row.side}"


def means_of(rows: Iterable[Row]) -> list[Mean]:
    def key(row: Row) -> Hashable:
        return row.clip, row.label, row.control, row.target, bool(row.channel), reception(row)

    return list(map(Mean, grouped(rows, key).values()))


def with_each_side(means: Iterable[Mean]) -> Iterator[Mean]:
    """The means, and after each mean of sides, those sides by their letters."""
    for mean in means:
        yield mean
        if mean.reception == SIDE and len(mean.rows) > 1:
            yield from (Mean([row], named_side=True) for row in mean.rows)


def mean_clip_name(count: int) -> str:
    return f"mean of {count} clips"


def over_clips(rows: Sequence[Row]) -> list[Row]:
    """For each measurement that every one of several clips has, a row of their means."""

    def key(row: Row) -> Hashable:
        return row.label, row.control, row.target, row.side, row.channel, row.seed

    def averaged(own: Sequence[Row]) -> Row:
        columns = {
            name: [getattr(row, name) for row in own] for name in ("kbps", "bpp", *METRICS, *LIVE_COLUMNS)
        }
        means: dict[str, Any] = {
            name: None if None in values else statistics.fmean(values) for name, values in columns.items()
        }
        return replace(own[0], clip=mean_clip_name(count), id="", **means)

    count = len({row.clip for row in rows})
    return [averaged(own) for own in grouped(rows, key).values() if len(own) == count > 1]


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
        rows.append((*key, len(mean.rows), *rounded, first.unequal))
    columns += [name for metric in METRICS for name in (metric, f"{metric}_ci95")]
    return as_csv([*columns, *LIVE_COLUMNS, "unequal"], rows)


def frames_csv(rows: Iterable[Row], frame_psnr: Mapping[str, Sequence[float]]) -> bytes:
    keys = "clip", "label", "control", "target", "side", "channel", "seed"
    lines = (
        (*(getattr(row, key) for key in keys), number, psnr)
        for row in rows
        for number, psnr in enumerate(frame_psnr.get(row.id, ()))
    )
    return as_csv([*keys, "frame", "psnr_y"], lines)
