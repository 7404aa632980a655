"""The flags that say how to encode, and the config file that may hold them."""

from __future__ import annotations

from typing import Any

import click

from mdcvideo.cli.options import combined, given_flags
from mdcvideo.config import read_config
from mdcvideo.errors import SettingsError
from mdcvideo.spelling import canonical

_FLAGS = (
    ("--bitrate", "KBPS", "Rate of all descriptions together: 500, 500k, 1.5M."),
    ("--quality", "Q", "Constant quality, 0 to 100, in place of a rate (default: 50)."),
    ("--lossless", None, "Make central decoding (from all descriptions) lossless."),
    ("--scheme", "NAME", "See `mdc schemes` (default: tunable)."),
    ("--redundancy", "R", "Ratio of repeated bytes to all other bytes, 0 to 1."),
    ("--loss", "P", "Choose redundancy and parity for this packet loss (default: 0.1)."),
    ("--descriptions", "N", "Number of descriptions, 2 to 8 (default: 2)."),
    ("--filter", "haar|5/3", "Temporal filter; a plug-in may add others."),
    ("--levels", "J", "Temporal levels, 1 to 6; a GOP has 2^J frames."),
    ("--key-interval", "N", "Most frames between places where decoding can start."),
    ("--preset", "NAME", "fast, medium or slow; or thesis, for the set-up of Petrisor 2009."),
    ("--mtu", "BYTES", "Largest packet (default: 1200)."),
    (
        "--fec",
        "auto|equal|off",
        "The parity for --loss: the scheme's best, the same for all schemes, or none.",
    ),
    ("--cbr", None, "Hold the rate in every GOP, as a live link needs."),
)
_INPUT_KEYS = ("size", "fps", "pix-fmt", "skip", "frames", "track")
_EXCLUSIVE_GROUPS = ({"bitrate", "bpp", "quality", "lossless"}, {"redundancy", "loss"})


coding_options = combined(
    *(
        click.option(flag, metavar=metavar, is_flag=not metavar, default=None, help=meaning)
        for flag, metavar, meaning in _FLAGS
    ),
    click.option("--set", multiple=True, metavar="KEY=VALUE", help="A scheme's own setting."),
    click.option("--config", metavar="FILE", help="A TOML file of these flags; flags override it."),
)
"""Adds the flags that `merge_flags` takes, besides those of `input_options`."""


def merge_flags(flags: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Merge the flags with any config file, and split them into arguments for `open_clip` and `encode`."""
    from mdcvideo.schemes.options import between, parse_assignments, unknown_name

    path = flags.pop("config")
    given = given_flags(flags)
    saved: dict[str, Any] = read_config(path) if path else {}
    for key in saved:
        if key not in map(canonical, flags):
            raise SettingsError(f"{path}: {unknown_name('key', key, map(canonical, flags))}")
    # A flag also overrides the config keys that it excludes, as --bitrate does `quality`.
    overruled = {name for group in _EXCLUSIVE_GROUPS if group & given.keys() for name in group}
    merged = {key: value for key, value in saved.items() if key not in overruled} | given
    merged["set"] = parse_assignments(saved.get("set", {})) | parse_assignments(given.get("set", {}))
    for key, least in (("skip", 0), ("frames", 1), ("track", 1)):
        if key in merged:
            merged[key] = between(least, 1 << 31, whole=True).parse(merged[key], f"--{key}")
    if "pix-fmt" in merged:
        merged["pix-fmt"] = str(merged["pix-fmt"])
    return {key.replace("-", "_"): merged.pop(key) for key in _INPUT_KEYS if key in merged}, merged
