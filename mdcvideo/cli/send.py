"""`mdc send`."""

from __future__ import annotations

from contextlib import ExitStack
from dataclasses import asdict
from typing import Any

import click

import mdcvideo
from mdcvideo.cli.coding import coding_options, merge_flags
from mdcvideo.cli.console import print_json, print_line, print_note, print_table, progress_bar
from mdcvideo.cli.interrupts import graceful_shutdown
from mdcvideo.cli.options import audio_option, input_options, json_option, quiet_option, threads_option
from mdcvideo.cli.secret import key_option
from mdcvideo.cli.status import status_option, status_printer
from mdcvideo.spelling import canonical


@click.command()
@click.argument("inputs", metavar="[IN...]", nargs=-1)
@click.option("--camera", metavar="SOURCE", help="A capture device, or an rtsp://, srt:// or udp:// address.")
@click.option(
    "--camera-option", multiple=True, metavar="KEY=VALUE", help="FFmpeg's input option: rtsp_transport=tcp."
)
@click.option("--to", multiple=True, required=True, metavar="[HOST:]PORT", help="Once for each path.")
@click.option(
    "--bind", multiple=True, metavar="NAME", help="The interface or address to send from, for each --to."
)
@key_option
@coding_options
@audio_option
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

    --camera takes the place of IN, and implies --scheme live, which adds no delay and follows each
    path's capacity up to --bitrate. --size, --fps and --pix-fmt then choose the camera's mode.
    """
    camera, camera_options = flags.pop("camera"), flags.pop("camera_option")
    if bool(inputs) == (camera is not None):
        raise click.UsageError("Give either IN or --camera SOURCE.")
    if camera_options and camera is None:
        raise click.UsageError("--camera-option needs --camera.")
    link = {name: flags.pop(name) for name in ("to", "bind", "key", "threads")}
    reading, options = merge_flags(flags)
    audio = options.pop("audio", None)
    if camera is not None or canonical(str(options.get("scheme"))) == "live":
        _prepare_live(options, audio, link)
    with ExitStack() as stack:
        if camera is None:
            source = _open_inputs(stack, inputs, reading, advise=not (quiet or "scheme" in options))
        else:
            source = _open_camera(
                stack, camera, camera_options, reading | {"sound": audio is not None}, quiet
            )
        with progress_bar("sending", getattr(source, "frame_count", None), quiet) as advance:
            callbacks: dict[str, Any] = {"progress": advance, "status": status_printer(status, quiet)}
            sent = mdcvideo.send(source, audio=audio, **link, **callbacks, **options)
        if as_json:
            print_json(asdict(sent))
        elif not quiet:
            _print_summary(sent)


def _prepare_live(flags: dict[str, Any], audio: str | None, link: dict[str, Any]) -> None:
    """Check the flags and load the kernels before the input is opened, which may wait or queue frames up."""
    from mdcvideo.api.live_sending import check_options, live_options
    from mdcvideo.api.sending import endpoints
    from mdcvideo.schemes.live.warm_up import warm_up_encoder
    from mdcvideo.sound.encoding import SoundRate

    check_options(options := live_options(flags), len(endpoints(link["to"], link["bind"])[1]))
    SoundRate.parse(audio, options.mtu)
    warm_up_encoder(options.preset)


def _open_inputs(
    stack: ExitStack, inputs: tuple[str, ...], reading: dict[str, Any], advise: bool
) -> tuple[str, ...] | mdcvideo.Clip:
    from mdcvideo.api.sending import is_stored
    from mdcvideo.media.reading import refuse_address

    for name in inputs:
        refuse_address(name)
    if len(inputs) == 1 and (inputs[0] == "-" or not is_stored(inputs[0])):
        clip = stack.enter_context(mdcvideo.open_clip(inputs[0], **reading))
        if advise and not clip.rereadable:
            print_note("for a live source, --scheme live has far less delay, and follows the link")
        return clip
    if reading:
        flag = next(iter(reading)).replace("_", "-")
        raise click.UsageError(f"--{flag} is for a video; a stored stream is sent as it is.")
    return inputs


def _open_camera(
    stack: ExitStack, source: str, assignments: tuple[str, ...], reading: dict[str, Any], quiet: bool
) -> mdcvideo.Camera:
    """A camera has no end of its own, so Ctrl-C ends it in good order and the summary is printed."""
    from mdcvideo.media.addresses import is_address, masked

    if unused := sorted(reading.keys() & {"skip", "track"}):
        raise click.UsageError(f"--{unused[0]} is for a file, not for --camera.")
    if not all("=" in each for each in assignments):
        raise click.UsageError("--camera-option must be of the form KEY=VALUE.")
    if is_address(source) and not quiet:
        print_note(f"waiting for {masked(source)}")
    options = dict(each.split("=", 1) for each in assignments)
    camera = stack.enter_context(mdcvideo.open_camera(source, camera_options=options, **reading))
    stack.enter_context(graceful_shutdown(camera.stop))
    if not quiet:
        video = camera.format
        print_note(f"{camera.name}: {video.width}x{video.height} at {float(video.fps):.4g} frames/s")
    return camera


def _print_summary(sent: mdcvideo.Sent) -> None:
    rows = [(letter, *asdict(part).values()) for letter, part in sent.descriptions.items()]
    print_table(rows, ("description", "to", "packets", "bytes", "failed"))
    dropped = f"; {sent.dropped_frames} were dropped, as the encoder was behind" * bool(sent.dropped_frames)
    print_line(f"{sent.frames} frames in {sent.seconds:.1f} s{dropped}")
