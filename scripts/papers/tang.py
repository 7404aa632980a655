"""Tang and Zakhor 2001: Table 1, Figure 3, and the channels of Figures 4 and 5."""

from __future__ import annotations

import numpy as np

from mdcvideo.arrays import Array
from mdcvideo.lab.report.summary import mean_and_margin
from papers.findings import Claim, Findings, Run, Sweep, Table, by_both_averages, cells, listed, span

_FIGURE_3_PSNR = 31.38
_SYSTEMS = "?DC*"
"""The labels of the paper's three systems."""


def table_1(run: Run) -> Findings:
    sweep = run("pursuit-table1")
    central, sides = sweep.where(side="central"), sweep.where(side="?")
    columns = (
        central.where(label="at the paper's rate").means("clip"),
        sides.where(label="at the paper's rate").means("clip"),
        central.where(label="one description").means("clip"),
        central.lead("*combine on", "*combine off", "clip"),
        central.lead("*combine feedback", "*combine off", "clip"),
        sides.lead("*combine feedback", "*combine off", "clip"),
    )
    for number, column in enumerate(columns, 1):
        yield Claim(f"T{number}", listed(column, ".2f"))


def _at_central_psnr(curve: Sweep, values: Array) -> float:
    """What `values`, one for each rate of a curve, come to where its central PSNR is that of Figure 3."""
    return float(
        np.polyval(np.polyfit(curve.where(side="central").means("target"), values, 2), _FIGURE_3_PSNR)
    )


def _kbps(curve: Sweep) -> float:
    return _at_central_psnr(curve, curve.where(side="central").means("target", of="kbps"))


def figure_3(run: Run) -> Findings:
    sweep = run("pursuit-figure3")
    reference = _kbps(sweep.where(label="one description"))
    curves = sweep.where(label="two*").by("label")
    rates = np.array([_kbps(each) for each in curves.values()])
    redundancies = 100 * (rates / reference - 1)
    sides = [_at_central_psnr(each, each.where(side="?").means("target")) for each in curves.values()]
    ranges = f"sides {span(sides, '.1f')} at {span(redundancies, '.0f')}% more"
    yield Claim("T14", f"{reference:.1f} kbit/s; {ranges}")
    rows = [
        ["`--redundancy`", *(label.split()[-1] for label in curves)],
        ["kbit/s", *cells(rates)],
        ["Over one description, %", *cells(redundancies)],
        ["Side PSNR, dB", *cells(sides)],
    ]
    yield Table("docs/schemes/pursuit.md", "redundancy", rows)


def _leads(channel: Sweep, of: str = "psnr_y") -> Array:
    """For each seed, MDC's lead over the SDC that is better on average."""
    leads = (channel.lead("MDC", each, "seed", of=of) for each in ("SDC1", "SDC2"))
    return min(leads, key=lambda each: each.mean())


def _lead_with_margin(channel: Sweep) -> str:
    def worded(of: str) -> str:
        mean, margin = mean_and_margin(_leads(channel, of).tolist())
        return f"{mean:+.1f} ± {margin or np.nan:.1f}"

    return by_both_averages(worded)


def channels(run: Run) -> Findings:
    everything, rayleigh = run("pursuit-figure4"), run("pursuit-figure5")
    markov = everything.where(label=_SYSTEMS)
    clean = markov.where(channel="")
    rows = [
        ["", *markov.by("label")],
        ["kbit/s", *cells(clean.means("label", of="kbps"))],
        ["kbit/s with parity", *cells(markov.where(channel="?*").means("label", of="kbps"))],
        ["No errors", *cells(clean.means("label"))],
    ]

    def tabled(sweep: Sweep, channel: str) -> Sweep:
        own = sweep.where(channel=channel)
        rows.append([channel, *cells(own.means("label"))])
        return own

    mdc, sdc1, sdc2 = tabled(markov, "slow Markov, bad 0.05").means("label")
    yield Claim("T7", f"SDC2 {sdc2 - mdc:+.1f}; SDC1 {sdc1 - mdc:+.1f}")
    slow, fast = (tabled(markov, f"{speed} Markov, bad 0.2") for speed in ("slow", "fast"))
    for number, speed, channel in (("T8", "slow", slow), ("T9", "fast", fast)):
        finer = everything.where(channel=f"{speed}*bad 0.2").lead("finer motion, MDC", "finer motion, SDC1")
        yield Claim(number, f"{_lead_with_margin(channel)}<br>over SDC1 with finer motion: {finer:+.1f}")
    yield Claim("T10", listed(fast.means("label") - slow.means("label")))
    fading = (tabled(rayleigh, f"slow fading, interleave 0, snr {snr}") for snr in (8, 11, 15))
    yield Claim("T11", listed([_leads(each).mean() for each in fading]))
    plain = (tabled(rayleigh, f"fast fading, interleave 0, snr {snr}") for snr in (8, 11, 15))
    yield Claim("T12", listed([np.ptp(each.means("label")) for each in plain], ".1f"))
    interleaved = (tabled(rayleigh, f"fast fading, interleave 0.1, snr {snr}") for snr in (8, 11))
    yield Claim("T13", listed([float(each.lead("SDC2", "MDC")) for each in interleaved]))
    yield Table("docs/bit-errors.md", "channels", rows)


EXPERIMENTS = (table_1, channels, figure_3)
