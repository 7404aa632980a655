"""`mdc info`."""

from __future__ import annotations

from dataclasses import asdict

import click

import mdcvideo
from mdcvideo.cli.console import print_json, print_line, print_table
from mdcvideo.cli.options import json_option, streams_argument


@click.command()
@streams_argument
@json_option
def command(streams: tuple[str, ...], as_json: bool) -> None:
    """Show a stream's format and rates, and what is missing from it."""
    found = mdcvideo.info(streams)
    if as_json:
        print_json(asdict(found) | {"kbps": found.kbps, "bpp": found.bpp})
    elif found.still:
        _print_still(found)
    else:
        _print_video(found)


def _redundancy(found: mdcvideo.StreamInfo) -> str:
    if found.redundancy is None:
        return "with a redundancy that the stream does not tell"
    if not found.redundancy:
        return "with no redundant bytes"
    return f"redundancy {found.redundancy:.2f}" if found.redundancy >= 0.01 else "redundancy under 0.01"


def _print_settings(found: mdcvideo.StreamInfo) -> None:
    def spelled(value: object) -> str:
        return str(value).lower() if isinstance(value, bool) else str(value)

    if words := [f"{key}={spelled(value)}" for key, value in found.settings.items() if value != ()]:
        print_line(f"settings: {', '.join(words)}")


def _print_still(found: mdcvideo.StreamInfo) -> None:
    image = found.format
    print_line(f"image scheme {found.scheme}, format version {found.version}")
    colour = "grey" if image.chroma == "mono" else "colour"
    print_line(f"a still of {image.width} x {image.height}, {colour}, {image.depth} bits")
    _print_settings(found)
    print_line()
    scale = 8 / (image.width * image.height)
    rows = []
    for letter, part in found.descriptions.items():
        lost = part.missing_packets if part.packets else "-"
        rows.append((letter, part.bytes, f"{part.bytes * scale:.3f}", part.packets, lost))
    print_table(rows, ("description", "bytes", "bpp", "packets", "lost packets"))
    print_line()
    print_line(", ".join(f"{name} {share:.1%}" for name, share in found.shares.items() if name != "motion"))
    print_line(f"{found.bpp:.3f} bpp in all, {_redundancy(found)}")


def _print_video(found: mdcvideo.StreamInfo) -> None:
    video = found.format
    chroma = ":".join(video.chroma) if video.chroma.isdigit() else video.chroma
    interval = f", key interval {found.key_interval}" * (found.key_interval > found.gop)
    print_line(f"scheme {found.scheme}, GOP of {found.gop}{interval}, format version {found.version}")
    print_line(
        f"{found.frames} frames of {video.width} x {video.height}, {chroma}, "
        f"{video.depth} bits, at {float(video.fps):.5g} frames/s"
    )
    _print_settings(found)
    if sound := found.sound:
        layout = "mono" if sound.channels == 1 else "stereo"
        lost = f"; {sound.missing_seconds:g} s of it is lost" * bool(sound.missing_seconds)
        print_line(f"{layout} sound, Opus at {sound.kbps:g} kbit/s in each description{lost}")
    print_line()
    rows = [
        (letter, part.bytes, f"{part.kbps:.1f}", part.packets, part.missing_packets, part.missing_segments)
        for letter, part in found.descriptions.items()
    ]
    print_table(rows, ("description", "bytes", "kbit/s", "packets", "lost packets", "lost GOPs"))
    print_line()
    print_line(", ".join(f"{name} {share:.1%}" for name, share in found.shares.items()))
    print_line(f"{found.kbps:.1f} kbit/s in all, {_redundancy(found)}")
