"""`mdc demo`."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path
from typing import Any

import click

import mdcvideo
from mdcvideo.cli.console import print_json, print_line, print_table, progress_bar
from mdcvideo.cli.options import input_options, output_options


@click.command()
@click.argument("video", metavar="[IN]", required=False)
@click.option("-o", "--output", metavar="DIR", help="Where to write (default: a new folder, mdc-demo).")
@click.option("--bitrate", metavar="KBPS", help="Total rate (default: 0.3 bits a pixel; 0.6 with --live).")
@click.option("--live", is_flag=True, help="Stream it over a simulated link that a web page lets you break.")
@click.option("--monitor", metavar="[HOST:]PORT", help="Where --live serves its page (default: a free port).")
@input_options
@output_options
def command(
    video: str | None,
    output: str | None,
    bitrate: str | None,
    live: bool,
    monitor: str | None,
    overwrite: bool,
    quiet: bool,
    as_json: bool,
    **reading: Any,
) -> None:
    """Compare central, side and lossy decoding of a video or the sample clip.

    With --live, it plays in a loop through a sender, two simulated paths and a receiver, until Ctrl-C. A
    page shows the picture and the paths, and has controls that cut a path, add loss or lower its capacity.
    """
    from mdcvideo.lab.demo import STEPS, run_demo, sample_clip

    if live and output is not None:
        raise click.UsageError("--live writes no files, so it takes no -o.")
    if monitor is not None and not live:
        raise click.UsageError("--monitor needs --live.")
    if live:
        with mdcvideo.open_clip(video or sample_clip(), **reading) as clip:
            _run_live(clip, bitrate, monitor or 0, as_json)
        return
    folder, tries = Path(output or "mdc-demo"), 1
    while output is None and not overwrite and folder.exists():
        tries += 1
        folder = Path(f"mdc-demo-{tries}")
    with (
        mdcvideo.open_clip(video or sample_clip(), **reading) as clip,
        progress_bar("demo", STEPS, quiet, "steps") as advance,
    ):
        made = not folder.exists()
        folder.mkdir(parents=True, exist_ok=True)
        try:
            panels, paths = run_demo(clip, folder, bitrate, overwrite, advance)
        finally:
            if made and not any(folder.iterdir()):
                folder.rmdir()
    if as_json:
        print_json({"pictures": [asdict(panel) for panel in panels], "paths": paths})
    elif not quiet:
        rows = [(each.label, f"{each.kbps:.0f}", f"{each.psnr:.2f}") for each in panels]
        print_table(rows, ("picture", "kbit/s", "Y-PSNR (dB)"))
        print_line(f"See them side by side in {paths[0]} and {paths[1]}.")


def _run_live(clip: mdcvideo.Clip, bitrate: str | None, monitor: str | int, as_json: bool) -> None:
    from mdcvideo.lab.live_demo import live_demo

    with live_demo(clip, bitrate, monitor) as demo:
        if as_json:
            print_json({"url": demo.url})
        else:
            print_line(f"Open {demo.url} in a browser. Ctrl-C ends the demo.")
        demo.run()
