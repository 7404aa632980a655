"""Tagliasacchi, Tubaro and Sarti 2005: PRISM's update step, its model, and PRISM under loss."""

from __future__ import annotations

import numpy as np

from mdcvideo.media.picture import Geometry
from mdcvideo.schemes.distributed.block_dct import grid
from mdcvideo.schemes.distributed.update import updated
from papers.findings import Claim, Findings, Run, Table, cells, listed, sequence
from papers.wang import PAGE, by_clip

CORRELATIONS = (0.9, 0.95, 0.98, 0.99, 0.995, 0.999)
POWER, SHAPE = 800.0**2, (512, 512)
NOISE = POWER / 100
"""Figure 4's SNR is 20 dB."""


def update(run: Run) -> Findings:
    sweep = run("prism-update")
    yield Claim("S1", listed(sweep.lead("*decoder", "*none", "target"), "+z.2f"))
    mean, worst = (sweep.lead("*encoder", "*none", "target", of=each) for each in ("psnr_y", "worst_psnr_y"))
    yield Claim("S2", f"{listed(mean)}; in the worst frame {listed(worst)}")


def prism_loss(run: Run) -> Findings:
    sweep = run("prism-loss")
    lossy = sweep.where(channel_swept="loss")
    rows = [["Clip", "Codec", "No loss", *(f"{loss:.0%}" for loss in lossy.by("channel_value"))]]
    for clip, of_clip in lossy.by("clip").items():
        for label, own in of_clip.by("label").items():
            clean = sweep.where(clip=clip, label=label, channel="").means()
            rows.append([sequence(clip), label, *cells([float(clean), *own.means("channel")])])
    yield Table(PAGE, "prism-loss", rows)

    def leads(fec: str) -> str:
        return by_clip(lossy, lambda own: listed(own.lead(f"prism{fec}", f"x264{fec}", "channel")))

    protected = (f"{fec}: {leads(f', {fec}')}" for fec in ("9% parity", "29% parity"))
    yield Claim("S3", "<br>".join([f"no FEC: {leads('')}", *protected]))


def simulated_errors(correlation: float) -> list[float]:
    """The left sides of eq. 8 and 9, for a quantised AR(1) source and the decoder's own update step."""
    random, step = np.random.default_rng(0), (12 * NOISE) ** 0.5
    frames = [random.normal(0, POWER**0.5, SHAPE)]
    for _ in range(2):
        frames.append(
            correlation * frames[-1] + random.normal(0, ((1 - correlation**2) * POWER) ** 0.5, SHAPE)
        )
    past, future = ((np.rint(np.rint(frames[n] / step) * step).astype(np.int16),) for n in (0, 2))
    averaged = updated(past, future, np.ones(grid(SHAPE), bool), Geometry((SHAPE,), ((0, 0),)))
    return [float(((frames[1] - side[0]) ** 2).mean()) for side in (past, averaged)]


def side_information(_: Run) -> Findings:
    """Figure 4. It needs no clip."""
    rho = np.array(CORRELATIONS)
    model = np.array([2 * (1 - rho) * POWER + NOISE, (1 - rho) * (3 - rho) * POWER / 2 + NOISE / 2])
    simulated = np.transpose([simulated_errors(each) for each in CORRELATIONS])
    rows = [["Correlation", *map(str, CORRELATIONS)]]
    for name, predicted, found in zip(("No update (8)", "Update (9)"), model, simulated, strict=True):
        rows.append([f"{name}, equation", *cells(predicted / NOISE, ".2f")])
        rows.append([f"{name}, simulated", *cells(found / NOISE, ".2f")])
    yield Table(PAGE, "side-information", rows)
    plain, denoised = (listed(each) for each in 100 * (simulated / model - 1))
    yield Claim("S4", f"equation 8: {plain}%<br>equation 9: {denoised}%")


EXPERIMENTS = (update, prism_loss, side_information)
