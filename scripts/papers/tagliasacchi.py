"""Tagliasacchi, Tubaro and Sarti 2005: PRISM's update step, and PRISM under loss."""

from __future__ import annotations

import numpy as np

from papers.bench import Bench, Claim, Findings, listed

RATES = (100, 200, 400, 800)


def update(bench: Bench) -> Findings:
    source = bench.clip("football_qcif", 64, step=2)
    skipped, decoder, encoder = (
        np.array([source.psnr(source.encode("prism", kbps, set={"update": each})) for kbps in RATES])
        for each in ("none", "decoder", "encoder")
    )
    yield Claim("S1", listed(decoder - skipped, "+z.2f"))
    yield Claim("S2", listed(encoder - skipped))


def prism_loss(bench: Bench) -> Findings:
    means = bench.sweep("prism-loss", "foreman_qcif.y4m", "--frames", "32", "--seeds", "5")
    lossy = [each for each in means if each.first.channel_swept]
    lossy.sort(key=lambda each: each.first.channel_value or 0)
    prism = [each.value("psnr_y") for each in lossy if "margin=1" in each.first.settings]
    x264 = [each.value("psnr_y") for each in lossy if each.first.scheme == "x264"]
    yield Claim("S3", listed(np.subtract(prism, x264)))


EXPERIMENTS = (update, prism_loss)
