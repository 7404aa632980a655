"""Tang and Zakhor 2001: Table 1, and the channels of Figures 4 and 5."""

from __future__ import annotations

from typing import Any

import numpy as np

import mdcvideo
from mdcvideo.arrays import Array
from papers.bench import Bench, Claim, Findings, Source, Stream, Table, cells, listed, simulated

RATES = {"hall_qcif": 45.2, "akiyo_qcif": 42.6, "foreman_qcif": 85.6}
COUNTS = {"c": 50, "l": 15, "s": 30}
SOURCE_KBPS = 74.4
ATOM_CODES = (78, 78, 50)
"""k of the BCH(127, k) code on the atoms of MDC, SDC1 and SDC2."""
SEEDS = 12


def table_1(bench: Bench) -> Findings:
    psnrs, gains = [], []
    for name, kbps in RATES.items():
        source = bench.clip(name, 100, step=3)
        central, a, b = source.central_and_sides(source.encode("pursuit", kbps))
        psnrs.append((central, (a + b) / 2, source.psnr(source.encode("pursuit", kbps, descriptions=1))))
        off, on, fed = (
            source.central_and_sides(
                source.encode("pursuit", None, quality=45, set=COUNTS | {"combine": each})
            )
            for each in ("off", "on", "feedback")
        )
        gains.append(((on - off)[0], (fed - off)[0], (fed - off)[1:].mean()))
    for number, column in enumerate([*np.transpose(psnrs), *np.transpose(gains)], 1):
        yield Claim(f"T{number}", listed(column, ".2f"))


def _systems(source: Source) -> list[Stream]:
    """MDC; SDC1, at its rate; and SDC2, at its PSNR. Each frame has packets of its own, as in the paper."""

    def encode(kbps: float, loops: int) -> Stream:
        return source.encode("pursuit", kbps, mtu=256, set={"slice": 3, "segment": 1, "loops": loops})

    mdc, rates = encode(SOURCE_KBPS, 3), SOURCE_KBPS * np.array([0.6, 0.8, 1])
    singles = [encode(kbps, 1) for kbps in rates]
    kbps = np.interp(source.psnr(mdc), [source.psnr(each) for each in singles], rates)
    return [mdc, singles[-1], encode(float(kbps), 1)]


def channels(bench: Bench) -> Findings:
    source = bench.clip("akiyo_qcif", 150, step=2)
    systems = list(zip(_systems(source), ATOM_CODES, strict=True))
    sent = (mdcvideo.transmit(stream, model="markov", set={"texture": code}) for stream, code in systems)
    rows = [
        ["", "MDC", "SDC1", "SDC2"],
        ["kbit/s", *cells(source.kbps(stream) for stream, _ in systems)],
        [
            "kbit/s with parity",
            *cells(sum(path.air_kbps or 0 for path in each.descriptions.values()) for each in sent),
        ],
        ["No errors", *cells(source.psnr(stream) for stream, _ in systems)],
    ]

    def measure(label: str, model: str, **settings: Any) -> Array:
        psnrs = [
            source.through(stream, simulated(model=model, set=settings | {"texture": code}), SEEDS)
            for stream, code in systems
        ]
        rows.append([label, *cells(psnrs)])
        return np.array(psnrs)

    def markov(speed: str, change: float, bad: float) -> Array:
        return measure(
            f"Markov, {speed} (`p1` = `p2` = {change}), `bad` {bad}", "markov", p1=change, p2=change, bad=bad
        )

    def rayleigh(doppler: float, snr: float, interleave: float = 0) -> Array:
        label = f"Rayleigh, {doppler} Hz, {snr} dB" + f", interleaved over {interleave} s" * bool(interleave)
        return measure(label, "rayleigh", doppler=doppler, snr=snr, interleave=interleave)

    def lead(psnrs: Array) -> float:
        return float(psnrs[0] - psnrs[1:].max())

    mdc, sdc1, sdc2 = markov("slow", 0.05, 0.05)
    yield Claim("T7", f"SDC2 {sdc2 - mdc:+.1f}; SDC1 {sdc1 - mdc:+.1f}")
    slow, fast = markov("slow", 0.05, 0.2), markov("fast", 0.8, 0.2)
    yield Claim("T8", f"{lead(slow):+.1f}")
    yield Claim("T9", f"{lead(fast):+.1f}")
    yield Claim("T10", listed(fast - slow))
    yield Claim("T11", listed(lead(rayleigh(1, snr)) for snr in (8, 11, 15)))
    yield Claim("T12", f"{np.ptp(rayleigh(60, 15)):.1f}")
    yield Claim("T13", listed(each[2] - each[0] for each in (rayleigh(60, snr, 0.1) for snr in (8, 11))))
    yield Table("docs/bit-errors.md", "channels", rows)


EXPERIMENTS = (table_1, channels)
