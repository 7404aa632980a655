"""`mdc receive`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import click

import mdcvideo
from mdcvideo.cli.console import print_json, print_line, print_note, progress_bar
from mdcvideo.cli.interrupts import graceful_shutdown
from mdcvideo.cli.options import check_standard_output, output_options, threads_option
from mdcvideo.cli.secret import key_option
from mdcvideo.cli.status import status_option, status_printer


@click.command()
@click.option(
    "--listen",
    multiple=True,
    required=True,
    metavar="[HOST:]PORT",
    help="Once for each path. The host is loopback unless given; 0.0.0.0 is every interface.",
)
@click.option("-o", "--output", metavar="OUT", help=".y4m, .yuv, .mp4, .mkv, or - for a player.")
@click.option("--record", metavar="NAME", help="Keep the packets as NAME.A.mdc, NAME.B.mdc, ...")
@click.option(
    "--forward",
    multiple=True,
    metavar="URL",
    help="Send the picture as H.264 to a player at an rtp://, udp:// or srt:// address. May be repeated.",
)
@click.option("--monitor", metavar="[HOST:]PORT", help="Serve a page with the picture and each path's state.")
@click.option("--latency", metavar="MS", help="The longest wait for a missing packet (default: 200).")
@click.option("--wait", metavar="S", help="Give up if no stream begins in this time (default: 0, never).")
@click.option("--timeout", metavar="S", help="End after this much silence (default: 10; 0 is never).")
@click.option("--skip-gaps", is_flag=True, help="Skip spans in which nothing arrived, so a player keeps up.")
@click.option(
    "--persist", is_flag=True, help="Keep listening when a stream ends or falls silent, for the next."
)
@click.option(
    "--no-legacy",
    "legacy",
    flag_value=False,
    default=True,
    help="Refuse senders of release 0.1, which do not encrypt.",
)
@key_option
@status_option
@threads_option
@output_options
def command(
    output: str | None,
    record: str | None,
    skip_gaps: bool,
    overwrite: bool,
    quiet: bool,
    as_json: bool,
    status: str | None,
    **choices: Any,
) -> None:
    """Receive a stream over UDP, and decode it as it arrives.

    It ends when the sender does, but outlasts one that is killed and started again. Ctrl-C
    ends it sooner, and keeps what has arrived.
    """
    from mdcvideo.api.receiving import check_outputs

    if output is None and record is None and not choices["forward"] and choices["monitor"] is None:
        raise click.UsageError(
            "Give -o OUT for the video, --record NAME for the packets, --forward URL or --monitor PORT."
        )
    check_standard_output(output, as_json)
    check_outputs(output, record, overwrite)
    given = {name: value for name, value in choices.items() if value is not None}
    with (
        mdcvideo.receive(**given, overwrite=overwrite, status=status_printer(status, quiet)) as receiver,
        graceful_shutdown(receiver.stop),
    ):
        if not quiet:
            _print_addresses(receiver)
        with progress_bar("receiving", None, quiet) as advance:
            result = receiver.save(
                output, record=record, skip_gaps=skip_gaps, overwrite=overwrite, progress=advance
            )
        if as_json:
            print_json({"path": output, "record": record, **asdict(result)})
        elif not quiet:
            _print_summary(print_note if output == "-" else print_line, output or record, result)


def _print_addresses(receiver: mdcvideo.Receiver) -> None:
    print_note(f"listening on {', '.join(receiver.addresses)}")
    if receiver.monitor_url:
        print_note(f"the monitor page is at {receiver.monitor_url}")
    for path in receiver.sdp_paths:
        print_note(f"a player of RTP can open {path}")


def _print_summary(say: Callable[[str], None], name: str | None, result: mdcvideo.Received) -> None:
    for letter, part in result.descriptions.items():
        lost_gops = f", and all of {part.missing_segments} GOPs" * bool(part.missing_segments)
        say(f"{letter}: {part.packets} packets arrived, {part.missing_packets} were lost{lost_gops}")
    late = f", from frame {result.first_frame} of the sender's" * bool(result.first_frame)
    say(f"{name or 'received'}: {result.frames} frames{late}")
