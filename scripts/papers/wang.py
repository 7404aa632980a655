"""Wang, Zhao and Bai 2009: HDVC, zero-padding, and MDDVC against SLEP."""

from __future__ import annotations

from papers.findings import Claim, Findings, Run, Table, cells, listed, sequence, span

PAGE = "docs/schemes/distributed.md"


def residual(run: Run) -> Findings:
    clips = run("hdvc-residual").where(target=200).by("clip")
    gains = {clip: own.lead("*residual true*", "*residual false*", "label") for clip, own in clips.items()}
    yield Claim("W1", "; ".join(f"{sequence(clip)} {span(each)}" for clip, each in gains.items()))


def zeros(run: Run) -> Findings:
    sweep = run("mddvc-zeros").where(target=400)
    central, sides = sweep.where(side="central"), sweep.where(side="?")
    rows = [
        ["Zeros", *(label.split()[-1] for label in sweep.by("label"))],
        ["Central", *cells(central.means("label"))],
        ["Sides", *cells(sides.means("label"))],
    ]
    yield Table(PAGE, "zeros", rows)
    yield Claim("W2", f"central {central.lead('* 132', '* 0'):+.1f}; sides {sides.lead('* 132', '* 0'):+.1f}")
    yield Claim("W3", f"{sides.lead('* 176', '* 132'):+.1f}")
    *fixed, auto = central.means("label") - sides.means("label")
    yield Claim("W4", f"{auto:.1f}, and {min(fixed):.1f} with the best fixed number")


def against_slep(run: Run) -> Findings:
    sweep = run("mddvc-loss")
    lossy = (each.rows[0] for each in sweep.where(channel="?*").by("channel").values())
    rows = [["Clip", "`gop`", "Scheme", "No loss"]]
    rows[0] += [f"{each.channel_value:.0%} of {each.channel_family}" for each in lossy]
    for clip, of_clip in sweep.by("clip").items():
        for gop, of_gop in of_clip.by("swept_value").items():
            for scheme, own in of_gop.by("scheme").items():
                rows.append([sequence(clip), f"{gop:g}", f"`{scheme}`", *cells(own.means("channel"))])
    yield Table(PAGE, "loss", rows)
    worst = sweep.where(channel="sub-frames, loss 0.2")
    yield Claim("W5", listed(worst.lead("mddvc*", "slep*", "clip", "label")))


EXPERIMENTS = (residual, zeros, against_slep)
