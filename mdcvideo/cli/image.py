"""`mdc image encode` and `mdc image decode`."""

from __future__ import annotations

import time
from pathlib import Path
from typing import Any

import click

import mdcvideo
from mdcvideo.cli import options
from mdcvideo.cli.coding import merge_flags
from mdcvideo.cli.console import print_json, print_line, print_note, print_table


@click.group()
def command() -> None:
    """Encode or decode a still image."""


@command.command()
@click.argument("image", metavar="IN")
@options.name_option
@click.option("--bpp", metavar="B", help="Bits per pixel of all descriptions together.")
@click.option("--quality", metavar="Q", help="Constant quality, 0 to 100, in place of a size (default: 50).")
@click.option("--lossless", is_flag=True, default=None, help="Make central decoding lossless.")
@click.option("--scheme", metavar="NAME", help="See `mdc schemes` (default: tunable).")
@click.option("--redundancy", metavar="R", help="Ratio of repeated bytes to all other bytes, 0 to 1.")
@click.option("--loss", metavar="P", help="Choose redundancy and parity for this packet loss (default: 0.1).")
@click.option("--descriptions", metavar="N", help="Number of descriptions (default: 2).")
@click.option("--levels", metavar="J", help="Wavelet levels of shifted and synthesis (default: 3).")
@click.option("--mtu", metavar="BYTES", help="Largest packet (default: 1200).")
@click.option("--fec", metavar="auto|off", help="Whether --loss may add parity.")
@click.option("--set", multiple=True, metavar="KEY=VALUE", help="See `mdc schemes --image SCHEME`.")
@click.option("--config", metavar="FILE", help="A TOML file of these flags; flags override it.")
@options.threads_option
@options.output_options
def encode(image: str, output: str | None, quiet: bool, as_json: bool, **flags: Any) -> None:
    """Encode a still image as descriptions.

    IN is PNG, PGM, PPM, TIFF, JPEG, BMP or WebP; - is standard input.
    """
    threads, overwrite = flags.pop("threads"), flags.pop("overwrite")
    _, settings = merge_flags(flags)
    name = options.output_name(image, output)
    result = mdcvideo.encode_image(image, name, threads=threads, overwrite=overwrite, **settings)
    rows = list(zip(result.sizes, result.paths, result.sizes.values(), result.bpp.values(), strict=True))
    bpp = sum(result.bpp.values())
    if as_json:
        parts = {letter: {"path": path, "bytes": size, "bpp": rate} for letter, path, size, rate in rows}
        print_json({"scheme": result.scheme, "bpp": bpp, "seconds": result.seconds, "descriptions": parts})
    elif not quiet:
        print_table([(path, f"{size} bytes", f"{rate:.3f} bpp") for _, path, size, rate in rows])
        size = f"{result.format.width} x {result.format.height}"
        print_line(f"{size}, scheme {result.scheme}, {bpp:.3f} bpp in all")


@command.command()
@options.streams_argument
@click.option(
    "-o", "--output", metavar="OUT", help=".png, .pgm, .ppm, .tif, .jpg, or - (default: NAME.decoded.png)."
)
@click.option("--side", metavar="A", help="Use only these descriptions: A, B, AC, ...")
@click.option("--erase", default="0", metavar="P", help="Share of coefficients to drop (scheme shifted).")
@click.option("--seed", type=click.IntRange(min=0), default=0, metavar="N", help="Random seed of --erase.")
@click.option("--unlimited", is_flag=True, help="Lift the limit on the image size for a small stream.")
@options.threads_option
@options.output_options
def decode(streams: tuple[str, ...], output: str | None, quiet: bool, as_json: bool, **choices: Any) -> None:
    """Decode a still's stream, or any subset of its packets, to an image.

    NAME stands for NAME.A.mdc, NAME.B.mdc, ...; the files themselves may be given instead.
    """
    from mdcvideo.stream.files import stream_name

    options.check_standard_output(output, as_json)
    began = time.perf_counter()
    output = f"{Path(stream_name(streams[0])).name}.decoded.png" if output is None else output
    image = mdcvideo.decode_image(streams, output, **choices)
    if as_json:
        seconds = time.perf_counter() - began
        print_json({"path": output, "descriptions": image.descriptions, "seconds": seconds})
    elif not quiet:
        rows, columns = image.pixels.shape[:2]
        say = print_note if output == "-" else print_line
        say(f"{output}: {columns} x {rows} from {' + '.join(image.descriptions)}")
