"""Wang, Zhao and Bai 2009: HDVC, zero-padding, and MDDVC against SLEP."""

from __future__ import annotations

from collections.abc import Callable

from mdcvideo.arrays import Array
from papers.findings import Claim, Findings, Run, Sweep, Table, cells, listed, sequence, span

PAGE = "docs/schemes/distributed.md"


def by_clip(sweep: Sweep, worded: Callable[[Sweep], str]) -> str:
    return "; ".join(f"{sequence(clip)} {worded(own)}" for clip, own in sweep.by("clip").items())


def residual(run: Run) -> Findings:
    def gains(own: Sweep) -> str:
        return span(own.lead("*residual true*", "*residual false*", "label", "target"))

    yield Claim("W1", by_clip(run("hdvc-residual"), gains))


def central_and_sides(sweep: Sweep) -> tuple[Array, Array]:
    """For each number of zeros: the fixed ones in rising order, then auto and per-frame."""
    return sweep.where(side="central").means("label"), sweep.where(side="?").means("label")


def optimised_gain(sweep: Sweep) -> float:
    """How far the sides of zeros=per-frame lie above the best of fixed zeros with no lower a central PSNR."""
    central, sides = central_and_sides(sweep)
    allowed = central[:-2] >= min(central[-1], central[:-2].max())
    return float(sides[-1] - sides[:-2][allowed].max())


def zeros(run: Run) -> Findings:
    sweep = run("mddvc-zeros")
    rows = [["Clip", "kbit/s", "Decoder", *(label.split()[-1] for label in sweep.by("label"))]]
    for clip, of_clip in sweep.by("clip").items():
        for rate, own in of_clip.by("target").items():
            for name, psnrs in zip(("Central", "Sides"), central_and_sides(own), strict=True):
                rows.append([sequence(clip), f"{rate:g}", name, *cells(psnrs)])
    yield Table(PAGE, "zeros", rows)

    def gain(side: str, more: int, fewer: int) -> Callable[[Sweep], str]:
        return lambda own: listed(own.where(side=side).lead(f"* {more}", f"* {fewer}", "target"))

    central, sides = (by_clip(sweep, gain(side, 132, 0)) for side in ("central", "?"))
    yield Claim("W2", f"central: {central}<br>sides: {sides}")
    yield Claim("W3", by_clip(sweep, gain("?", 176, 132)))
    yield Claim("W4", by_clip(sweep, lambda own: listed([*map(optimised_gain, own.by("target").values())])))


def against_slep(run: Run) -> Findings:
    sweep = run("mddvc-loss")
    rows = [["Clip", "Scheme", "No loss", "20% of sub-frames lost"]]
    for clip, of_clip in sweep.by("clip").items():
        rows += [
            [sequence(clip), label, *cells(own.means("channel"))]
            for label, own in of_clip.by("label").items()
        ]
    yield Table(PAGE, "loss", rows)

    def lead(own: Sweep) -> float:
        """Over SLEP at its better coarseness."""
        return float(own.where(scheme="mddvc").means() - own.where(scheme="slep").means("label").max())

    lossy = sweep.where(channel="?*")
    yield Claim("W5", by_clip(lossy, lambda own: listed([*map(lead, own.by("swept_value").values())])))


EXPERIMENTS = (residual, zeros, against_slep)
