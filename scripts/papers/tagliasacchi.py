"""Tagliasacchi, Tubaro and Sarti 2005: PRISM's update step, and PRISM under loss."""

from __future__ import annotations

from papers.findings import Claim, Findings, Run, listed


def update(run: Run) -> Findings:
    sweep = run("prism-update")
    yield Claim("S1", listed(sweep.lead("*decoder", "*none", "target"), "+z.2f"))
    yield Claim("S2", listed(sweep.lead("*encoder", "*none", "target")))


def prism_loss(run: Run) -> Findings:
    lossy = run("prism-loss").where(channel_swept="loss")
    yield Claim("S3", listed(lossy.lead("prism, margin 1", "x264", "channel")))


EXPERIMENTS = (update, prism_loss)
