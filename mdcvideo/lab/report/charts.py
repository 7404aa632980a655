"""Chooses the charts for a clip's results, and builds them as data for `drawing` to render."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from mdcvideo.lab.report.results import CENTRAL, METRICS, Details, Reference, Row, Timeline
from mdcvideo.lab.report.summary import SIDE, Item, Mean, by_rate, grouped, label_of, reception, side_name
from mdcvideo.stream.packet import LETTERS

_HEADINGS = {CENTRAL: "All descriptions", SIDE: "One description"}
_LOGARITHMIC_SPAN = 50
"""An axis whose ends differ by this factor is logarithmic."""
_SAME_RATE = 1.1
"""If all points' rates are within this factor, no rate-distortion plot is drawn."""
_PAPER_METRICS = ("psnr_y", "pooled_psnr_y")
_AXES = {
    "loss": "packet loss (%)",
    "erase": "coefficients erased (%)",
    "burst": "mean burst length (packets)",
    "capacity": "capacity of each path (kbit/s)",
    "delay": "one-way delay (ms)",
    "latency": "receiver's latency (ms)",
    "queue": "queue (bytes)",
    "mtu": "packet size (bytes)",
    "key-interval": "key interval (frames)",
    "set.snr": "Eb/N0 (dB)",
    "set.gop": "GOP length (frames)",
    "set.smallest-block": "smallest block (pixels)",
    "set.overlap": "overlap (pixels)",
}
"""The axis of each swept key that has a unit."""


class Line(NamedTuple):
    label: str
    owner: str
    """The label whose colour and marker it takes."""
    x: Sequence[float]
    y: Sequence[float]
    margins: Sequence[float] | None = None
    """Half the width of each point's confidence interval."""
    dash: int = 0
    """0 is solid and 1 dashed. Each further step puts one more dot between the dashes."""
    published: bool = False
    notes: Sequence[str] = ()
    """A word to write at each point."""
    limit: bool = False
    """Whether it is a bound on the other lines, such as a deadline, rather than a measurement."""


class Span(NamedTuple):
    """A shaded stretch of the x axis."""

    label: str
    start: float
    end: float


@dataclass(frozen=True)
class Chart:
    kind: str
    title: str
    x_label: str
    y_label: str
    lines: list[Line]
    dashes: Sequence[tuple[str, int]] = ()
    """What each kind of dash stands for, where a label has several lines."""
    spans: Sequence[Span] = ()

    @property
    def legend(self) -> list[Line]:
        """The first line of each label."""
        return [own[0] for own in grouped(self.lines, lambda line: (line.label, line.published)).values()]

    @property
    def against_time(self) -> bool:
        return self.kind in ("frames", "screen", "delay", "sent")

    @property
    def logarithmic(self) -> bool:
        values = [x for line in self.lines for x in line.x]
        return not self.against_time and min(values) > 0 and max(values) >= _LOGARITHMIC_SPAN * min(values)


def heading(how: str) -> str:
    return _HEADINGS.get(how, how[:1].upper() + how[1:])


def _titled(*parts: str) -> str:
    return " at ".join(filter(None, parts))


def _axis(key: str) -> tuple[str, int]:
    """The name of a swept key's axis, and the factor from its values to the axis's unit."""
    name = _AXES.get(key, key.removeprefix("set."))
    return name, 100 if name.endswith("(%)") else 1


@dataclass(frozen=True)
class ClipCharts:
    clip: str
    means: Sequence[Mean]
    details: Details
    metric: str

    def __iter__(self) -> Iterator[Chart]:
        return (replace(chart, lines=list(map(self._noted, chart.lines))) for chart in self._charts())

    def _noted(self, line: Line) -> Line:
        """The line, with what is unequal in all its points added to its label."""
        first = next((mean.first for mean in self.means if label_of(mean) == line.owner), None)
        if not first or line.published:
            return line
        family = {mean.first.note for mean in self.means if mean.first.family == first.family}
        is_common = line.label == first.label or len(family) == 1
        return line._replace(label=line.label + first.note) if is_common else line

    def _charts(self) -> Iterator[Chart]:
        clean = [mean for mean in self.means if not mean.first.channel and not mean.named_side]
        lossy = [mean for mean in self.means if mean.first.channel]
        sides = grouped((mean for mean in self.means if mean.named_side), lambda mean: mean.reception)
        receptions = grouped(clean, lambda mean: mean.reception)
        if receptions.keys() >= _HEADINGS.keys():
            yield from self._together("Central and side", {how: receptions[how] for how in _HEADINGS})
        for how, own in receptions.items():
            yield from self._against_rate(how, own)
        yield from self._together("Each side", sides)
        for rate, own in by_rate(clean).items():
            yield from self._central_against_side(rate, own)
            yield from self._against_settings(rate, own)
        families = grouped(lossy, lambda mean: (mean.first.channel_family, mean.first.channel_swept))
        left = list[Mean]()
        for (family, key), own in families.items():
            for rate, together in by_rate(own).items():
                if key and len({mean.first.channel_value for mean in together}) > 1:
                    yield self._against_channel(family, key, rate, together)
                else:
                    left += together
        # A channel that gives no curve against its own key is drawn against the rate.
        by_rate_only = {mean.reception for mean in left}
        for channel, own in grouped(lossy, lambda mean: mean.reception).items():
            if channel in by_rate_only or self._references("rate", channels=[channel]):
                yield from self._against_rate(channel, own)
        yield from self._against_time()

    def _references(
        self, against: str, means: Sequence[Mean] = (), channels: Sequence[str] = ("",)
    ) -> list[Reference]:
        targets = {None, *(mean.first.target for mean in means)}
        return [
            each
            for each in self.details.references
            if self.metric in _PAPER_METRICS
            and self.clip in each.clips
            and each.against == against
            and each.channel in channels
            and (against == "rate" or each.at in targets)
        ]

    def _line(self, label: str, means: Iterable[Mean], x: Callable[[Mean], float | None]) -> Line:
        ordered = sorted(means, key=lambda mean: x(mean) or 0)
        margins = [mean.margin(self.metric) or 0 for mean in ordered]
        places = [x(mean) or 0 for mean in ordered]
        values = [mean.value(self.metric) for mean in ordered]
        return Line(label, ordered[0].first.label, places, values, margins if any(margins) else None)

    def _against_rate(self, how: str, means: Sequence[Mean]) -> Iterator[Chart]:
        first = means[0].first
        curves = grouped(_distinct(means, lambda mean: mean.first), label_of)
        lines = [self._line(label, own, lambda mean: mean.rate) for label, own in curves.items()]
        for each in self._references("rate", channels=[first.channel]):
            if values := each.side if how == SIDE else each.central if first.is_central else []:
                lines.append(Line(each.label, each.label, each.x, values, published=True))
        rates = [x for line in lines for x in line.x]
        if max(rates) > _SAME_RATE * min(rates) or any(line.published for line in lines):
            unit = "bit/pixel" if first.control == "bpp" else "kbit/s"
            x_label = f"rate of all descriptions ({unit})"
            y_label = f"{how} " * (how in _HEADINGS) + METRICS[self.metric]
            yield Chart("rate", heading(how), x_label, y_label, lines)

    def _together(self, title: str, receptions: Mapping[str, Sequence[Mean]]) -> Iterator[Chart]:
        """The rate-distortion curves of several receptions on one axis, each with its own dash."""
        charts = {how: chart for how, own in receptions.items() for chart in self._against_rate(how, own)}
        if len(charts) > 1:
            dashes = [(how, dash) for dash, how in enumerate(charts, CENTRAL not in charts)]
            lines = [line._replace(dash=dash) for how, dash in dashes for line in charts[how].lines]
            yield Chart("rate", title, charts[dashes[0][0]].x_label, METRICS[self.metric], lines, dashes)

    def _central_against_side(self, rate: str, means: Sequence[Mean]) -> Iterator[Chart]:
        central = {label_of(mean): mean.value(self.metric) for mean in means if mean.reception == CENTRAL}
        sides = [mean for mean in means if mean.reception == SIDE and label_of(mean) in central]
        lines = []
        families = grouped(sides, lambda mean: (mean.first.family or mean.first.label, mean.first.swept))
        for (family, swept), own in families.items():
            own.sort(key=lambda mean: mean.first.swept_value or 0)
            key = swept.removeprefix("set.")
            x = [mean.value(self.metric) for mean in own]
            y = [central[label_of(mean)] for mean in own]
            notes = [f"{mean.first.swept_value or 0:g}" for mean in own if key]
            lines.append(Line(f"{family}, by {key}" if key else family, label_of(own[0]), x, y, notes=notes))
        for each in self._references("side", means):
            lines.append(Line(each.label, each.label, each.side, each.central, published=True))
        if sum(len(line.x) for line in lines) > 1:
            name, title = METRICS[self.metric], _titled("Central against side", rate)
            yield Chart("balance", title, f"side {name}", f"central {name}", lines)

    def _against_settings(self, rate: str, means: Sequence[Mean]) -> Iterator[Chart]:
        swept = (mean for mean in means if mean.first.swept and mean.reception in _HEADINGS)
        for key, own in grouped(swept, lambda mean: mean.first.swept).items():
            references = self._references(key, means)
            axis, scale = _axis(key)
            # The chart of central against side quality already shows this.
            if key == "redundancy" and not references:
                continue
            lines = []
            for (family, how), points in grouped(own, lambda m: (m.first.family, m.reception)).items():
                line = self._line(f"{family}, {how}", points, lambda mean: mean.first.swept_value)
                lines.append(line._replace(dash=how == SIDE))
            lines += [
                Line(f"{each.label}, {how}", each.label, each.x, values, dash=how == SIDE, published=True)
                for each in references
                for how, values in ((CENTRAL, each.central), (SIDE, each.side))
                if values
            ]
            lines = [line._replace(x=[scale * x for x in line.x]) for line in lines]
            title = _titled(f"By {key.removeprefix('set.')}", rate)
            yield Chart("setting", title, axis, METRICS[self.metric], lines)

    def _against_channel(self, family: str, key: str, rate: str, means: Sequence[Mean]) -> Chart:
        name, scale = _axis(key)
        lines = [
            self._line(label, own, lambda mean: scale * (mean.first.channel_value or 0))
            for label, own in grouped(_distinct(means, lambda mean: mean.first), label_of).items()
        ]
        lines += [
            Line(each.label, each.label, [scale * x for x in each.x], each.central, published=True)
            for each in self._references(key, means, ("", family))
            if each.central
        ]
        title = _titled(heading(family or key.removeprefix("set.")), rate)
        return Chart("channel", title, name, METRICS[self.metric], lines)

    def _against_time(self) -> Iterator[Chart]:
        curves = self.details.frame_psnr
        for title, rows in featured(self.means, self.details.pictures).items():
            lines = [Line(row.label, row.label, range(len(curves[row.id])), curves[row.id]) for row in rows]
            if len(lines[0].x) < 2:
                continue
            if all(row.id in self.details.timelines for row in rows):
                spans = self._outages(rows[0], 1)
                yield from (replace(chart, spans=spans) for chart in self._live(title, rows))
            else:
                spans = self._outages(rows[0], self.details.clips[self.clip].fps)
                yield Chart("frames", title, "frame", METRICS["psnr_y"], lines, spans=spans)

    def _outages(self, row: Row, per_second: float) -> list[Span]:
        """The outages of a row's channel, on an axis with this many units in a second."""
        last = (len(self.details.frame_psnr[row.id]) - 1) / self.details.clips[self.clip].fps
        return [
            Span(f"{paths} down", per_second * start, per_second * min(end or last, last))
            for paths, start, end in self.details.outages.get(row.channel, ())
            if start < last
        ]

    def _live(self, title: str, rows: Sequence[Row]) -> Iterator[Chart]:
        """Quality, delay and rate on one channel."""
        details, deadline = self.details, self.details.deadline_ms or 0
        quality, delay, sent = list[Line](), list[Line](), list[Line]()
        times = [n / details.clips[self.clip].fps for n in range(len(details.frame_psnr[rows[0].id]))]
        for row in rows:
            timeline = details.timelines[row.id]
            label = _titled(row.label, row.rate_label)
            quality.append(Line(label, row.label, times, details.frame_psnr[row.id]))
            delay.append(Line(label, row.label, times, timeline.frame_delay_ms))
            sent.append(Line(label, row.label, *_steps(timeline.edges, timeline.sent_kbps)))
        delay.append(Line("deadline", "deadline", [0, times[-1]], [deadline] * 2, dash=1, limit=True))
        sent += _capacities(details.timelines[rows[0].id])
        yield Chart("screen", f"{title}: on the screen", "time (s)", METRICS["psnr_y"], quality)
        yield Chart("delay", f"{title}: delay", "time (s)", "camera to screen (ms)", delay)
        yield Chart("sent", f"{title}: rate sent", "time (s)", "rate with UDP and IP (kbit/s)", sent)


def _distinct(items: Sequence[Item], row_of: Callable[[Item], Row]) -> list[Item]:
    """Without a label whose measurements another label has too, as where two tables overlap."""
    labels = grouped(map(row_of, items), lambda row: row.label)
    ids = {label: {row.id for row in own} for label, own in labels.items()}
    order = list(ids)
    repeated = {
        label
        for n, (label, own) in enumerate(ids.items())
        if all(own)
        and any(own < ids[other] or (own == ids[other] and m < n) for m, other in enumerate(order))
    }
    return [item for item in items if row_of(item).label not in repeated]


def _steps(edges: Sequence[float], values: Sequence[float]) -> tuple[list[float], list[float]]:
    """The corners of a curve that holds each value from one edge to the next."""
    return [x for x in edges for _ in range(2)][1:-1], [y for y in values for _ in range(2)]


def _capacities(timeline: Timeline) -> Iterator[Line]:
    paths = timeline.capacity_kbps
    if paths:
        total = [sum(each) for each in zip(*paths, strict=True)]
        yield Line("capacity", "capacity", *_steps(timeline.edges, total), dash=1, limit=True)
    if any(each != paths[0] for each in paths):
        for letter, own in zip(LETTERS, paths, strict=False):
            name = f"capacity of {letter}"
            yield Line(name, name, *_steps(timeline.edges, own), dash=1)


def _at_best_rates(means: Iterable[Mean]) -> Iterator[Mean]:
    """Of a live sweep, each label's best rate on each channel; of any other, all the means."""
    for own in grouped(means, lambda mean: (label_of(mean), mean.reception)).values():
        is_live = all(mean.has("on_time") and mean.has("psnr_y") for mean in own)
        yield from [max(own, key=lambda mean: mean.value("psnr_y"))] if is_live else own


def featured(means: Iterable[Mean], ids: Iterable[str]) -> dict[str, list[Row]]:
    """The rows whose ids are in `ids`, grouped under a title for each side or channel."""
    kept, titled = set(ids), {}
    plain = (mean for mean in means if not mean.named_side)
    kept_rows = [row for mean in _at_best_rates(plain) for row in mean.rows if row.id in kept]
    for (how, _), rows in grouped(
        _distinct(kept_rows, lambda row: row), lambda row: (reception(row), row.side)
    ).items():
        first, rates = rows[0], {row.rate_label for row in rows}
        name = heading(how if first.is_central else side_name(first))
        seed = "" if first.seed is None else f" (seed {first.seed})"
        titled[_titled(name, rates.pop() if len(rates) == 1 else "") + seed] = rows
    return titled
