"""Petrisor 2009: the temporal schemes of chapter 2, and the still images of chapters 3 and 4."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.lab.bd_rate import bd_rate
from papers.findings import (
    Claim,
    Findings,
    Run,
    Sweep,
    Table,
    by_both_averages,
    cells,
    listed,
    sequence,
    span,
)

PAGE = "docs/schemes/filter-banks.md"


def md1_and_md3(run: Run) -> Findings:
    sweep, central, sides = run("banks-md1-md3"), [], []
    foreman = sweep.where(clip="foreman*", target=1000)
    yield Claim("P1", listed(foreman.where(scheme="md3").means("side"), ".2f"))
    for printed in sweep.references:
        own = sweep.where(clip=printed.clips[0], scheme=printed.label.partition(",")[0])
        for rate, rows in own.by("target").items():
            at = printed.x.index(rate)
            central.append(rows.where(side="central").means() - printed.central[at])
            sides.append(rows.where(side="?").means() - printed.side[at])
    yield Claim("P2", f"central {span(np.array(central))}; sides {span(np.array(sides))}")
    yield Claim("P3", span(sweep.where(side="central").lead("md1*", "md3*", "clip", "target")))
    a, b = (foreman.where(side=side).means("scheme") for side in "AB")
    yield Claim("P4", listed(a - b, ".1f"))
    filters = run("banks-filters").where(side="central", target=1000)
    yield Claim("P5", listed(filters.lead("*5/3", "*haar", "clip")))


def four_band(run: Run) -> Findings:
    sweep = run("banks-four-band")
    central, side = sweep.where(side="central"), sweep.where(side="A")
    yield Claim("P6", listed(side.lead("4b-1mv", "md3", "target")))
    yield Claim("P7", listed(central.lead("4b-1mv", "md3", "target")))
    yield Claim("P8", listed(side.lead("4b-2mv, levels 3", "4b-1mv", "target")))
    yield Claim("P9", listed(central.lead("4b-2mv, levels 3", "4b-1mv", "target")))
    shares = {}
    for levels, own in central.where(swept="levels").by("swept_value").items():
        single, band = (
            [(r.kbps, r.psnr_y or 0) for r in own.where(scheme=n).rows] for n in ("single", "4b*")
        )
        more = bd_rate(single, band) or np.nan
        shares[levels] = more / (100 + more)
    yield Claim("P10", f"{shares[3]:.0%}")
    yield Claim("P11", listed([*shares.values()], ".0%"))


def _by_each_scoring(sweep: Sweep, worded: Callable[[Array], str], *lead: str) -> str:
    """A lead by both averages, with lost frames frozen and grey."""

    def by_average(of: str) -> str:
        leads = {way: sweep.where(channel=f"*{way}*").lead(*lead, of=of) for way in ("frozen", "grey")}
        return "; ".join(f"{way} {worded(each)}" for way, each in leads.items())

    return by_both_averages(by_average)


def packet_loss(run: Run) -> Findings:
    sweep, ours = run("thesis-packet-loss"), run("banks-loss")
    frozen = Sweep([row for row in sweep.rows if "grey" not in row.channel])
    theirs = Sweep([row for row in frozen.rows if row.label == row.scheme])
    rows = [["Clip", "Set-up", "Scheme", "No loss", *cells(filter(None, theirs.by("channel_value")), ".0%")]]
    for clip in sweep.by("clip"):
        for name, setup in (("thesis", theirs), ("ours", ours)):
            for scheme, own in setup.where(clip=clip).by("scheme").items():
                rows.append([sequence(clip), name, f"`{scheme}`", *cells(own.means("channel"))])
    yield Table(PAGE, "packet-loss", rows)
    single, split = (
        span(sweep.where(channel="").lead(each, "4b-2mv", "clip")) for each in ("single", "split")
    )
    yield Claim("P12", f"`single` {single}; `split` {split}")
    over_2_percent = Sweep([row for row in sweep.rows if (row.channel_value or 0) > 0.02])
    yield Claim("P13", _by_each_scoring(over_2_percent, span, "4b-2mv", "split", "clip", "channel"))
    yield Claim("P14", _by_each_scoring(over_2_percent, span, "4b-2mv", "single", "clip", "channel"))
    yield Claim("P15", span(frozen.where(clip="foreman*").lead("4b-2mv", "*first-pixel", "channel"), "+z.2f"))
    yield Claim("P16", _by_each_scoring(sweep, listed, "4b-2mv, by rate", "split, by rate", "target"))
    yield Claim(
        "P17", listed(sweep.where(label="4b-2mv, by rate", channel="*frozen*").means("target"), ".1f")
    )


def family(run: Run) -> Findings:
    sweep, rows = run("banks-sides"), [["Scheme", "Central", "A", "B", "Sides' gain over `side=thesis`"]]
    for scheme, own in sweep.where(label="*, side *").by("scheme").items():
        gain = own.where(side="?").lead("*motion", "*thesis")
        rows.append([f"`{scheme}`", *cells(own.where(label="*motion").means("side"), ".2f"), f"{gain:.1f}"])
    tunable = sweep.where(scheme="tunable")
    name = f"`tunable --{tunable.rows[0].label.removeprefix('tunable, ')}`"
    yield Table(PAGE, "family", [*rows, [name, *cells(tunable.means("side"), ".2f"), ""]])


def stills(run: Run) -> Findings:
    erased = run("stills-loss").where(label="*fixed", channel="erasures")
    (printed,) = (each.central for each in erased.references if each.channel == "erasures")
    yield Claim("P18", span(erased.means("target") - printed))
    sweep = run("stills-synthesis")
    central, sides = (
        listed(sweep.where(side=side).lead("*frame synthesis", "*frame analysis", "target"))
        for side in ("central", "?")
    )
    yield Claim("P19", f"central {central}; sides {sides}")


EXPERIMENTS = (md1_and_md3, four_band, packet_loss, family, stills)
