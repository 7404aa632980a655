"""The summary that `mdc encode` and `mdc extract` print."""

from __future__ import annotations

import mdcvideo
from mdcvideo.cli.console import print_json, print_line, print_table


def print_encoded(result: mdcvideo.Encoded, quiet: bool, as_json: bool) -> None:
    rows = list(zip(result.sizes, result.paths, result.sizes.values(), result.kbps.values(), strict=True))
    kbps, video = sum(result.kbps.values()), result.format
    if as_json:
        parts = {letter: {"path": path, "bytes": size, "kbps": rate} for letter, path, size, rate in rows}
        totals = {"scheme": result.scheme, "frames": result.frames, "kbps": kbps, "seconds": result.seconds}
        print_json(totals | {"descriptions": parts})
    elif not quiet:
        print_table([(path, f"{size} bytes", f"{rate:.1f} kbit/s") for _, path, size, rate in rows])
        print_line(
            f"{result.frames} frames of {video.width} x {video.height}, scheme {result.scheme}, "
            f"{kbps:.1f} kbit/s in all, at {result.frames / result.seconds:.0f} frames/s"
        )
