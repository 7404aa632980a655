"""`mdc image encode` and `mdc image decode`."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any

import click

import mdcvideo
from mdcvideo.cli.coding import settle
from mdcvideo.cli.console import print_json, print_line, print_note, print_table
from mdcvideo.cli.options import json_option, overwrite_option, quiet_option, threads_option


@click.group()
def command() -> None:
    """Turn a still image into descriptions, and back."""


@command.command()
@click.argument("image", metavar="IN")
@click.option(
    "-o", "--output", metavar="NAME", help="Write NAME.A.mdc, NAME.B.mdc, ... (default: IN's stem)."
)
@click.option("--bpp", metavar="B", help="Bits per pixel of all descriptions together.")
@click.option("--quality", metavar="Q", help="Constant quality, 0 to 100, in place of a size (default: 50).")
@click.option("--lossless", is_flag=True, default=None, help="Make the central picture exact.")
@click.option("--scheme", metavar="NAME", help="See `mdc schemes` (default: tunable).")
@click.option("--redundancy", metavar="R", help="Repeated bytes over all others, 0 to 1.")
@click.option("--loss", metavar="P", help="Choose redundancy and parity for this packet loss (default: 0.1).")
@click.option("--descriptions", metavar="N", help="How many to make (default: 2).")
@click.option("--levels", metavar="J", help="Wavelet levels of shifted and synthesis (default: 3).")
@click.option("--mtu", metavar="BYTES", help="Largest packet (default: 1200).")
@click.option("--fec", metavar="auto|off", help="Whether --loss may add parity.")
@click.option("--set", multiple=True, metavar="KEY=VALUE", help="See `mdc schemes --image SCHEME`.")
@click.option("--config", metavar="FILE", help="A TOML file of these flags; flags win.")
@threads_option
@overwrite_option
@quiet_option
@json_option
def encode(
    image: str,
    output: str | None,
    threads: int | None,
    overwrite: bool,
    quiet: bool,
    as_json: bool,
    **flags: Any,
) -> None:
    """Turn a still image into descriptions.

    IN is PNG, PGM, PPM, TIFF, JPEG, BMP or WebP; - is standard input.
    """
    _, options = settle(flags)
    if output is None and image == "-":
        raise click.UsageError("Standard input has no name; give -o NAME.")
    name = Path(image).stem if output is None else output
    result = mdcvideo.encode_image(image, name, threads=threads, overwrite=overwrite, **options)
    rows = list(zip(result.sizes, result.paths, result.sizes.values(), result.bpp.values(), strict=True))
    bpp = sum(result.bpp.values())
    if as_json:
        parts = {letter: {"path": path, "bytes": size, "bpp": rate} for letter, path, size, rate in rows}
        print_json({"scheme": result.scheme, "bpp": bpp, "seconds": result.seconds, "descriptions": parts})
    elif not quiet:
        print_table([(path, f"{size} bytes", f"{rate:.3f} bpp") for _, path, size, rate in rows])
        print_line(
            f"{result.format.width} x {result.format.height}, scheme {result.scheme}, {bpp:.3f} bpp in all"
        )


@command.command()
@click.argument("streams", metavar="NAME...", nargs=-1, required=True)
@click.option(
    "-o", "--output", metavar="OUT", help=".png, .pgm, .ppm, .tif, .jpg, or - (default: NAME.decoded.png)."
)
@click.option("--side", metavar="A", help="Use only these descriptions: A, B, AC, ...")
@click.option(
    "--erase", default="0", metavar="P", help="Drop this share of the coefficients (scheme shifted)."
)
@click.option("--seed", type=click.IntRange(min=0), default=0, metavar="N", help="Which ones --erase drops.")
@click.option("--unlimited", is_flag=True, help="Let a tiny stream make a huge image.")
@threads_option
@overwrite_option
@quiet_option
@json_option
def decode(streams: tuple[str, ...], output: str | None, quiet: bool, as_json: bool, **choices: Any) -> None:
    """Turn whatever there is of a still's stream back into an image.

    NAME stands for NAME.A.mdc, NAME.B.mdc, ...; the files themselves may be given instead.
    """
    from mdcvideo.stream.files import stream_name

    if as_json and output == "-":
        raise click.UsageError("--json and -o - both need standard output; give one.")
    began = time.perf_counter()
    output = f"{Path(stream_name(streams[0])).name}.decoded.png" if output is None else output
    image = mdcvideo.decode_image(streams, output, **choices)
    if as_json:
        print_json(
            {"path": output, "descriptions": image.descriptions, "seconds": time.perf_counter() - began}
        )
    elif not quiet:
        rows, columns = image.pixels.shape[:2]
        say = print_note if output == "-" else print_line
        say(f"{output}: {columns} x {rows} from {' + '.join(image.descriptions)}")
