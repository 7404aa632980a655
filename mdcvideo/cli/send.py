"""`mdc send`."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import asdict
from typing import Any

import click

import mdcvideo
from mdcvideo.cli.coding import coding_options, merge_flags
from mdcvideo.cli.console import print_json, print_line, print_note, print_table, progress_bar
from mdcvideo.cli.options import input_options, json_option, quiet_option, threads_option
from mdcvideo.cli.secret import key_option
from mdcvideo.cli.status import status_option, status_printer
from mdcvideo.spelling import canonical


@click.command()
@click.argument("inputs", metavar="IN...", nargs=-1, required=True)
@click.option("--to", multiple=True, required=True, metavar="[HOST:]PORT", help="Once for each path.")
@click.option(
    "--bind", multiple=True, metavar="NAME", help="The interface or address to send from, for each --to."
)
@key_option
@coding_options
@input_options
@threads_option
@status_option
@quiet_option
@json_option
def command(inputs: tuple[str, ...], quiet: bool, as_json: bool, status: str | None, **flags: Any) -> None:
    """Send a stream over UDP, at the pace of its video.

    IN is a stream's name or files; or a video (- is standard input), which is coded as it is sent,
    with --cbr implied by --bitrate. With fewer addresses than descriptions, the descriptions are
    assigned to them round-robin.

    For a camera, give --scheme live. It adds no delay, and follows each path's capacity up to --bitrate.
    """
    from mdcvideo.api.sending import is_stored

    to, bind, key, threads = (flags.pop(name) for name in ("to", "bind", "key", "threads"))
    reading, options = merge_flags(flags)
    if canonical(str(options.get("scheme"))) == "live":
        _prepare_live(options, len(to))
    with ExitStack() as stack:
        source: tuple[str, ...] | mdcvideo.Clip = inputs
        if len(inputs) == 1 and (inputs[0] == "-" or not is_stored(inputs[0])):
            source = stack.enter_context(mdcvideo.open_clip(inputs[0], **reading))
            if not (quiet or source.rereadable or "scheme" in options):
                print_note("for a live source, --scheme live has far less delay, and follows the link")
        elif reading:
            flag = next(iter(reading)).replace("_", "-")
            raise click.UsageError(f"--{flag} is for a video; a stored stream is sent as it is.")
        advance = stack.enter_context(progress_bar("sending", getattr(source, "frame_count", None), quiet))
        callbacks: dict[str, Any] = {"progress": advance, "status": status_printer(status, quiet)}
        sent = mdcvideo.send(source, to, bind=bind, key=key, threads=threads, **callbacks, **options)
    if as_json:
        print_json(asdict(sent))
    elif not quiet:
        rows = [(letter, *asdict(part).values()) for letter, part in sent.descriptions.items()]
        print_table(rows, ("description", "to", "packets", "bytes", "failed"))
        dropped = f"; {sent.dropped_frames} were dropped, as the encoder was behind" * bool(
            sent.dropped_frames
        )
        print_line(f"{sent.frames} frames in {sent.seconds:.1f} s{dropped}")


def _prepare_live(flags: dict[str, Any], paths: int) -> None:
    """Load the kernels before the input is opened, as a camera's frames would queue up meanwhile."""
    from mdcvideo.api.live_sending import check_options
    from mdcvideo.schemes.live.warm_up import warm_up_encoder
    from mdcvideo.schemes.options import Options

    check_options(options := Options.parse(flags), paths)
    warm_up_encoder(options.preset)
