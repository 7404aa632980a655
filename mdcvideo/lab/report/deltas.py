"""A sweep's BD-rates and BD-PSNRs: which curve is measured against which, and the means over clips."""

from __future__ import annotations

import statistics
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from mdcvideo.lab.bd_rate import bd_psnr, bd_rate
from mdcvideo.lab.report.results import CENTRAL, Row
from mdcvideo.lab.report.summary import SIDE, Mean, grouped, mean_clip_name
from mdcvideo.spelling import canonical

_USUAL_ANCHOR, _USUAL_SIDE_ANCHOR = "x264", "md3"


class Delta(NamedTuple):
    """The columns of bd_rate.csv."""

    clip: str
    label: str
    reception: str
    anchor: str
    metric: str
    bd_rate_percent: float | None
    bd_psnr_db: float | None
    anchor_reception: str
    unequal: str = ""


def label_named(name: str, labels: Iterable[str]) -> str | None:
    """The label with this name; failing that, one that is only spelled differently, as 4B_1MV and 4b-1mv."""
    fitting = [label for label in labels if canonical(label) == canonical(name)]
    return name if name in fitting else next(iter(fitting), None)


def _choose(rows: Iterable[Row], asked: str | None, usual: str) -> str | None:
    """The label asked for, else the first of the `usual` scheme, else the first."""
    best = min(rows, key=lambda row: (row.label != asked, row.scheme != usual), default=None)
    return best.label if best else None


def deltas(means: Sequence[Mean], asked: str | None, metric: str) -> list[Delta]:
    """Central curves against the anchor's central curve, and sides against sides, all by total rate.

    If the anchor has no sides, another label stands in for them, and the mean of each label's sides is also
    measured against the anchor's only curve.
    """
    clean = (mean for mean in means if not mean.first.channel)
    groups = grouped(clean, lambda mean: (mean.first.clip, mean.first.label, mean.reception))
    groups = {key: own for key, own in groups.items() if len(own) > 1}
    curves = {key: [(mean.rate, mean.value(metric)) for mean in own] for key, own in groups.items()}
    anchor = _choose((own[0].first for own in groups.values()), asked, _USUAL_ANCHOR)
    with_sides = (own[0].first for (_, _, how), own in groups.items() if how == SIDE)
    side_anchor = _choose(with_sides, anchor, _USUAL_SIDE_ANCHOR)

    def against(how: str, base: str | None, base_how: str) -> Iterator[Delta]:
        for (clip, label, own_how), curve in curves.items():
            is_other = own_how == how and (label, how) != (base, base_how)
            if is_other and base and (base_curve := curves.get((clip, base, base_how))):
                gain = bd_psnr(base_curve, curve) if "psnr" in metric else None
                unequal = groups[clip, label, how][0].first.unequal
                yield Delta(
                    clip, label, how, base, metric, bd_rate(base_curve, curve), gain, base_how, unequal
                )

    found = list(against(CENTRAL, anchor, CENTRAL))
    for how in dict.fromkeys(how for _, _, how in curves if how != CENTRAL):
        found += against(how, side_anchor, how)
    if side_anchor != anchor:
        found += against(SIDE, anchor, CENTRAL)
    return found + list(_over_clips(found, len({mean.first.clip for mean in means})))


def _over_clips(found: Iterable[Delta], clips: int) -> Iterator[Delta]:
    """The mean of the clips' own figures, where every clip has one."""

    def mean(values: Sequence[float | None]) -> float | None:
        known = [value for value in values if value is not None]
        return statistics.fmean(known) if len(known) == clips else None

    if clips > 1:
        for own in grouped(found, lambda each: (each.label, each.reception, each.anchor_reception)).values():
            yield own[0]._replace(
                clip=mean_clip_name(clips),
                bd_rate_percent=mean([each.bd_rate_percent for each in own]),
                bd_psnr_db=mean([each.bd_psnr_db for each in own]),
            )
