"""`mdc compare`."""

from __future__ import annotations

from contextlib import ExitStack
from pathlib import Path
from typing import Any, BinaryIO

import click

from mdcvideo.api.comparison import Comparison, compare, open_pair
from mdcvideo.cli import console, options
from mdcvideo.errors import SettingsError
from mdcvideo.media.output import check_writable, output_files
from mdcvideo.metrics.psnr import MAX_PSNR

_PLOT_SUFFIXES = (".png", ".svg", ".pdf")
_DASHES = {"y": "-", "u": "--", "v": ":"}


@click.command("compare")
@click.argument("reference", type=click.Path(readable=False, allow_dash=True))
@click.argument("distorted", type=click.Path(readable=False, allow_dash=True))
@click.option("--per-frame", type=click.Path(), metavar="FILE.csv", help="Write each frame's values.")
@click.option("--plot", type=click.Path(), metavar="FILE", help="Plot each frame: .png, .svg or .pdf.")
@click.option("--ssim/--no-ssim", default=True, help="Measure SSIM too (the default), which is slower.")
@options.input_options
@click.option(
    "--offset",
    type=click.IntRange(min=0),
    default=0,
    metavar="N",
    help="DISTORTED starts at frame N of REFERENCE, as after `encode --skip N`.",
)
@options.json_option
@options.overwrite_option
@options.quiet_option
def command(
    reference: str,
    distorted: str,
    per_frame: str | None,
    plot: str | None,
    ssim: bool,
    offset: int,
    as_json: bool,
    overwrite: bool,
    quiet: bool,
    **flags: Any,
) -> None:
    """Measure the PSNR and SSIM of DISTORTED against REFERENCE.

    Raw YUV takes its format from the other video, unless flags or its name give it.
    Identical pictures count as 100 dB.
    """
    if plot is not None and Path(plot).suffix.lower() not in _PLOT_SUFFIXES:
        raise SettingsError(f"--plot {plot} must end in {', '.join(_PLOT_SUFFIXES)}")
    if per_frame == "-" and as_json:
        raise SettingsError("--per-frame - and --json both need standard output; name a file")
    outputs = [path for path in (per_frame, plot) if path is not None]
    check_writable(outputs, overwrite)
    with ExitStack() as stack:
        clips = open_pair(stack, reference, distorted, flags, offset)
        total = clips[0].frame_count or clips[1].frame_count
        with console.progress_bar("comparing", total, quiet) as advance:
            result = compare(*clips, ssim=ssim, progress=advance)
    with output_files(outputs, overwrite=overwrite) as files:
        if per_frame is not None:
            _write_per_frame(files[0], result)
        if plot is not None:
            _write_plot(files[-1], Path(plot).suffix.lower(), result)
    if as_json:
        console.print_json({"reference": reference, "distorted": distorted, **result.summary()})
    elif per_frame != "-":
        _print_summary(result)


def _print_summary(result: Comparison) -> None:
    planes = ["y"] if result.format.chroma == "mono" else list(result.psnr)
    rows = [
        ["PSNR, mean of frames (dB)", *(f"{result.psnr[plane]:.2f}" for plane in planes)],
        ["PSNR, pooled (dB)", *(f"{result.pooled_psnr[plane]:.2f}" for plane in planes)],
    ]
    if result.ssim:
        rows.append(["SSIM", *(f"{result.ssim[plane]:.4f}" for plane in planes)])
    console.print_table(rows, [f"frames: {result.frames}", *(plane.capitalize() for plane in planes)])
    if len(planes) > 1:
        console.print_line(f"YUV PSNR, weighted 6:1:1: {result.psnr_yuv:.2f} dB.")
    if result.identical:
        console.print_line(f"The videos are identical, which counts as {MAX_PSNR:g} dB.")
        return
    console.print_line(f"Worst frame: {result.worst_frame}, with a Y PSNR of {result.worst_psnr:.2f} dB.")
    if result.identical_frames:
        console.print_line(f"Identical frames: {result.identical_frames}, each counted as {MAX_PSNR:g} dB.")


def _write_per_frame(file: BinaryIO, result: Comparison) -> None:
    measures = {"psnr": result.frame_psnr, "mse": result.frame_mse, "ssim": result.frame_ssim}
    columns = {f"{name}_{plane}": each for name, planes in measures.items() for plane, each in planes.items()}
    columns["psnr_yuv"] = result.frame_psnr_yuv
    file.write(",".join(["frame", *columns]).encode() + b"\n")
    for number, row in enumerate(zip(*columns.values(), strict=True)):
        file.write(",".join([str(number), *(f"{value:.6f}" for value in row)]).encode() + b"\n")


def _write_plot(file: BinaryIO, suffix: str, result: Comparison) -> None:
    from matplotlib.figure import Figure
    from matplotlib.ticker import MaxNLocator

    from mdcvideo.lab.report.style import plot_style, saved

    panels = {"PSNR (dB)": result.frame_psnr} | ({"SSIM": result.frame_ssim} if result.frame_ssim else {})
    with plot_style(personal=True):
        figure = Figure(layout="constrained")
        column = figure.subplots(len(panels), sharex=True, squeeze=False)[:, 0]
        for axes, (label, planes) in zip(column, panels.items(), strict=True):
            for plane, dashes in _DASHES.items():
                if plane not in planes:
                    continue
                marker = "o" if result.frames == 1 else ""
                axes.plot(planes[plane], label=plane.upper(), linestyle=dashes, marker=marker)
            axes.set_ylabel(label)
        figure.legend(handles=column[0].lines, loc="outside lower center", ncols=3)
        column[-1].set_xlabel("frame")
        column[-1].xaxis.set_major_locator(MaxNLocator(integer=True))
        file.write(saved(figure, suffix[1:]))
