"""The flags that say how to encode, and the config file that may hold them."""

from __future__ import annotations

from typing import Any

import click

from mdcvideo.cli.options import Command
from mdcvideo.config import read_config
from mdcvideo.errors import SettingsError
from mdcvideo.spelling import canonical

_FLAGS = (
    ("--bitrate", "KBPS", "Rate of all descriptions together: 500, 500k, 1.5M."),
    ("--quality", "Q", "Constant quality, 0 to 100, in place of a rate (default: 50)."),
    ("--lossless", None, "Make the central picture exact."),
    ("--scheme", "NAME", "See `mdc schemes` (default: tunable)."),
    ("--redundancy", "R", "Repeated bytes over all others, 0 to 1."),
    ("--loss", "P", "Choose redundancy and parity for this packet loss (default: 0.1)."),
    ("--descriptions", "N", "How many to make, 2 to 8 (default: 2)."),
    ("--filter", "haar|5/3", "Temporal filter."),
    ("--levels", "J", "Temporal levels, 1 to 6; a GOP has 2^J frames."),
    ("--preset", "NAME", "fast, medium or slow."),
    ("--mtu", "BYTES", "Largest packet (default: 1200)."),
    ("--fec", "auto|off", "Whether --loss may add parity."),
    ("--cbr", None, "Hold the rate in every GOP, as a live link needs."),
)
_INPUT_KEYS = ("size", "fps", "pix-fmt", "skip", "frames")
_RIVALS = ({"bitrate", "bpp", "quality", "lossless"}, {"redundancy", "loss"})


def coding_options(command: Command) -> Command:
    """Add the flags that `settle` takes, beside those of `input_options`."""
    command = click.option("--config", metavar="FILE", help="A TOML file of these flags; flags win.")(command)
    command = click.option("--set", multiple=True, metavar="KEY=VALUE", help="A scheme's own setting.")(
        command
    )
    for flag, metavar, meaning in reversed(_FLAGS):
        command = click.option(flag, metavar=metavar, is_flag=not metavar, default=None, help=meaning)(
            command
        )
    return command


def settle(flags: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The arguments of `open_clip` and those of `encode`, from the flags and any config file."""
    from mdcvideo.schemes.options import between, parse_assignments, unknown_name

    path = flags.pop("config")
    source = click.get_current_context().get_parameter_source
    given = {
        canonical(name): value
        for name, value in flags.items()
        if source(name) != click.core.ParameterSource.DEFAULT
    }
    saved: dict[str, Any] = read_config(path) if path else {}
    for key in saved:
        if key not in map(canonical, flags):
            raise SettingsError(f"{path}: {unknown_name('key', key, map(canonical, flags))}")
    overruled = {name for rivals in _RIVALS if rivals & given.keys() for name in rivals}
    merged = {key: value for key, value in saved.items() if key not in overruled} | given
    merged["set"] = parse_assignments(saved.get("set", {})) | parse_assignments(given.get("set", {}))
    for key, least in (("skip", 0), ("frames", 1)):
        if key in merged:
            merged[key] = between(least, 1 << 31, whole=True).parse(merged[key], f"--{key}")
    if "pix-fmt" in merged:
        merged["pix-fmt"] = str(merged["pix-fmt"])
    return {key.replace("-", "_"): merged.pop(key) for key in _INPUT_KEYS if key in merged}, merged
