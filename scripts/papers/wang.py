"""Wang, Zhao and Bai 2009: HDVC, zero-padding, and MDDVC against SLEP."""

from __future__ import annotations

import numpy as np

from papers import loss_models
from papers.bench import Bench, Claim, Findings, Source, Table, cells, listed, simulated, span

PAGE = "docs/schemes/distributed.md"
RATES = {"Hall": 610, "Foreman": 1100}
ZEROS = (0, 44, 88, 132, 176, "auto")
LOSSES = (0.05, 0.2)
SEEDS = 5


def _clip(bench: Bench, name: str) -> Source:
    return bench.clip(f"{name.lower()}_qcif", 48, step=2, grey=True)


def residual(bench: Bench) -> Findings:
    spans = []
    for name in RATES:
        source = _clip(bench, name)
        psnrs = np.array(
            [
                [
                    source.psnr(source.encode("hdvc", 200, set={"gop": gop, "residual": each}))
                    for gop in (2, 4, 8)
                ]
                for each in (True, False)
            ]
        )
        spans.append(f"{name} {span(psnrs[0] - psnrs[1])}")
    yield Claim("W1", "; ".join(spans))


def zeros(bench: Bench) -> Findings:
    source = _clip(bench, "Hall")
    psnrs = np.array([source.central_and_sides(source.encode("mddvc", 400, set={"zeros": n})) for n in ZEROS])
    central, side = psnrs[:, 0], psnrs[:, 1:].mean(1)
    yield Table(
        PAGE, "zeros", [["Zeros", *map(str, ZEROS)], ["Central", *cells(central)], ["Sides", *cells(side)]]
    )
    yield Claim("W2", f"central {central[3] - central[0]:+.1f}; sides {side[3] - side[0]:+.1f}")
    yield Claim("W3", f"{side[4] - side[3]:+.1f}")
    gaps = central - side
    yield Claim("W4", f"{gaps[-1]:.1f}, and {gaps[:-1].min():.1f} with the best fixed number")


def against_slep(bench: Bench) -> Findings:
    kinds = [f"{loss:.0%} of {unit}" for unit in ("sub-frames", "packets") for loss in LOSSES]
    channels = [*map(loss_models.wang, LOSSES), *(simulated(loss=loss) for loss in LOSSES)]
    rows, leads = [["Clip", "`gop`", "Scheme", "No loss", *kinds]], []
    for name, kbps in RATES.items():
        source = _clip(bench, name)
        for gop in (2, 8):
            psnrs = []
            for scheme, settings in (("mddvc", {"zeros": 132}), ("slep", {})):
                stream = source.encode(scheme, kbps, set=settings | {"gop": gop})
                psnrs.append(
                    [source.psnr(stream), *(source.through(stream, each, SEEDS) for each in channels)]
                )
                rows.append([name, str(gop), f"`{scheme}`", *cells(psnrs[-1])])
            leads.append(np.subtract(psnrs[0], psnrs[1]))
    yield Table(PAGE, "loss", rows)
    yield Claim("W5", listed(each[2] for each in leads))


EXPERIMENTS = (residual, zeros, against_slep)
