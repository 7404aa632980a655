"""Petrisor 2009: the temporal schemes of chapter 2, and the still images of chapters 3 and 4."""

from __future__ import annotations

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.lab.bd_rate import bd_rate
from papers import loss_models
from papers.bench import Bench, Claim, Findings, Source, Stream, Table, cells, listed, simulated, span

PAGE = "docs/schemes/filter-banks.md"
MOTION = {"precision": "full", "overlap": 0, "smallest-block": 4}
TABLE_2_5 = {
    ("foreman_cif", "md1"): [(29.48, 26.05, 24.32), (34.98, 28.13, 25.16), (40.53, 29.51, 25.43)],
    ("foreman_cif", "md3"): [(29.27, 26.05, 25.26), (34.79, 28.13, 26.88), (40.39, 29.51, 27.96)],
    ("mobile_cif", "md1"): [(19.89, 18.96, 18.36), (24.88, 21.24, 19.93), (30.61, 23.07, 20.90)],
    ("mobile_cif", "md3"): [(19.70, 18.96, 18.81), (24.61, 21.24, 20.72), (30.43, 23.07, 22.23)],
}
"""Central, side A and side B in dB, at 250, 1000 and 3000 kbit/s."""
TABLE_3_12 = (26.53, 27.25, 29.31, 30.99, 33.55, 35.25)
RATES = (100, 250, 500, 1000)
LOSSES = (0.02, 0.05, 0.1, 0.2)
SEEDS = 10
KEY_TIMES: dict[str, Callable[[int], bool]] = {
    "4b-2mv": lambda time: time % 4 == 0,
    "split": lambda time: time < 2,
    "single": lambda time: time == 0,
}


def _as_in_thesis(
    source: Source, scheme: str, kbps: float, filter: str = "haar", levels: int = 3, **settings: Any
) -> Stream:
    """Encode with the thesis's motion and decoders."""
    side = {} if scheme == "single" else {"side": "thesis"}
    return source.encode(scheme, kbps, filter=filter, levels=levels, mtu=1500, set=MOTION | side | settings)


def md1_and_md3(bench: Bench) -> Findings:
    rows, gains = [], []
    for name in ("foreman_cif", "mobile_cif"):
        source = bench.clip(name)
        encode = functools.partial(_as_in_thesis, source, last_motion=False)
        for scheme in ("md1", "md3"):
            rows.append([source.central_and_sides(encode(scheme, kbps)) for kbps in (250, 1000, 3000)])
        haar, legall = (source.psnr(encode("md3", 1000, filter, 2)) for filter in ("haar", "5/3"))
        gains.append(legall - haar)
    ours: Array = np.array(rows)
    leads, md1, md3 = ours - list(TABLE_2_5.values()), ours[::2], ours[1::2]
    yield Claim("P1", listed(md3[0, 1], ".2f"))
    yield Claim("P2", f"central {span(leads[..., 0])}; sides {span(leads[..., 1:])}")
    yield Claim("P3", span((md1 - md3)[..., 0]))
    yield Claim("P4", listed((each[0, 1, 1] - each[0, 1, 2] for each in (md1, md3)), ".1f"))
    yield Claim("P5", listed(gains))


def four_band(bench: Bench) -> Findings:
    source = bench.clip("foreman_qcif")

    def curve(scheme: str, levels: int = 3) -> list[tuple[float, float]]:
        streams = (_as_in_thesis(source, scheme, kbps, levels=levels) for kbps in RATES)
        return [(source.kbps(stream), source.psnr(stream)) for stream in streams]

    md3, one, two = (
        np.array([source.central_and_sides(_as_in_thesis(source, scheme, kbps)) for kbps in RATES])
        for scheme in ("md3", "4b-1mv", "4b-2mv")
    )
    yield Claim("P6", listed((one - md3)[:, 1]))
    yield Claim("P7", listed((one - md3)[:, 0]))
    yield Claim("P8", listed((two - one)[:, 1]))
    yield Claim("P9", listed((two - one)[:, 0]))
    more = [bd_rate(curve("single", levels), curve("4b-2mv", levels)) or np.nan for levels in (2, 3, 4)]
    shares = [each / (100 + each) for each in more]
    yield Claim("P10", f"{shares[1]:.0%}")
    yield Claim("P11", listed(shares, ".0%"))


def _by_thesis_rule(
    source: Source, scheme: str, kbps: float, losses: tuple[float, ...], **settings: Any
) -> Array:
    """The PSNR with no loss and at each loss. Lost frames are frozen in row 0, and grey in row 1."""
    stream = _as_in_thesis(source, scheme, kbps, **settings)

    def psnrs(loss: float, seed: int) -> list[float]:
        arrived = loss_models.petrisor(loss, KEY_TIMES[scheme])(stream, seed)
        lost = loss_models.lost_frames(arrived, scheme == "split")
        frozen = source.psnrs(arrived, lost)
        is_lost = [time in lost for time in range(len(frozen))]
        return [frozen.mean(), np.where(is_lost, source.grey_psnrs, frozen).mean()]

    lossy = (np.mean([psnrs(loss, seed) for seed in range(SEEDS)], 0) for loss in losses)
    return np.transpose([[source.psnr(stream)] * 2, *lossy])


def _by_our_rule(source: Source, scheme: str) -> Array:
    transform = {} if scheme == "tunable" else {"filter": "haar", "levels": 3}
    stream = source.encode(scheme, 250, mtu=1500, **transform)
    lossy = (source.through(stream, simulated(loss=loss), SEEDS // 2) for loss in LOSSES)
    return np.array([source.psnr(stream), *lossy])


def packet_loss(bench: Bench) -> Findings:
    rows, results = [["Clip", "Set-up", "Scheme", "No loss", *cells(LOSSES, ".0%")]], []
    sources = {name: bench.clip(f"{name.lower()}_qcif") for name in ("Foreman", "Mobile")}
    for name, source in sources.items():
        theirs = {scheme: _by_thesis_rule(source, scheme, 250, LOSSES) for scheme in KEY_TIMES}
        results.append(list(theirs.values()))
        rows += [[name, "thesis", f"`{scheme}`", *cells(psnrs[0])] for scheme, psnrs in theirs.items()]
        for scheme in (*KEY_TIMES, "tunable"):
            rows.append([name, "ours", f"`{scheme}`", *cells(_by_our_rule(source, scheme))])
    yield Table(PAGE, "packet-loss", rows)
    (band, split, single), grey = np.transpose(results, (2, 1, 0, 3))
    yield Claim("P12", f"`single` {span((single - band)[:, 0])}; `split` {span((split - band)[:, 0])}")
    yield Claim("P13", f"frozen {span((band - split)[:, 2:])}; grey {span((grey[0] - grey[1])[:, 2:])}")
    yield Claim("P14", f"frozen {span((band - single)[:, 2:])}; grey {span((grey[0] - grey[2])[:, 2:])}")
    foreman = sources["Foreman"]
    first_pixel = _by_thesis_rule(foreman, "4b-2mv", 250, LOSSES, update="first-pixel")[0]
    yield Claim("P15", span(band[0] - first_pixel, "+z.2f"))
    band, split = (
        np.array([_by_thesis_rule(foreman, scheme, kbps, (0.1,))[:, 1] for kbps in RATES]).T
        for scheme in ("4b-2mv", "split")
    )
    yield Claim("P16", f"frozen {listed((band - split)[0])}; grey {listed((band - split)[1])}")
    yield Claim("P17", listed(band[0], ".1f"))


def family(bench: Bench) -> Findings:
    """Not the thesis's experiment: the schemes at our defaults."""
    source, rows = (
        bench.clip("foreman_cif", 97),
        [["Scheme", "Central", "A", "B", "Sides' gain over `side=thesis`"]],
    )
    for scheme in ("r", "md1", "md2", "md3", "4b-1mv", "4b-2mv", "split"):
        ours, theirs = (
            source.central_and_sides(source.encode(scheme, 1000, set={"side": side}))
            for side in ("motion", "thesis")
        )
        rows.append([f"`{scheme}`", *cells(ours, ".2f"), f"{(ours - theirs)[1:].mean():.1f}"])
    tunable = source.central_and_sides(source.encode("tunable", 1000, redundancy=0.25))
    yield Table(PAGE, "family", [*rows, ["`tunable --redundancy 0.25`", *cells(tunable, ".2f"), ""]])


def stills(bench: Bench) -> Findings:
    means = bench.sweep("stills-loss", "man.png")
    erased = [each for each in means if "fixed" in each.first.settings and each.first.channel]
    erased.sort(key=lambda each: each.rate)
    yield Claim("P18", span(np.array([each.value("psnr_y") for each in erased]) - TABLE_3_12))
    means = sorted(bench.sweep("stills-synthesis", "barbara.png"), key=lambda each: each.rate)

    def psnrs(frame: str, reception: str) -> Array:
        own = (each for each in means if f"frame={frame}" in each.first.settings)
        return np.array([each.value("psnr_y") for each in own if each.reception == reception])

    central, side = (psnrs("synthesis", each) - psnrs("analysis", each) for each in ("central", "side"))
    yield Claim("P19", f"central {listed(central)}; sides {listed(side)}")


EXPERIMENTS = (md1_and_md3, four_band, packet_loss, family, stills)
