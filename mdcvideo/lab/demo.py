"""The demo: central and side decoding of one clip, and single against multiple descriptions under loss."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from mdcvideo.api.comparison import compare
from mdcvideo.api.decoding import decode
from mdcvideo.api.encoding import encode
from mdcvideo.api.transmission import transmit
from mdcvideo.errors import MdcWarning, MediaError
from mdcvideo.lab.demo_picture import Shown, draw, most_different
from mdcvideo.lab.scratch import scratch_folder
from mdcvideo.media.clip import Clip
from mdcvideo.media.contact_sheet import BLUE, GREEN, GREY, ORANGE, PURPLE
from mdcvideo.media.output import output_paths
from mdcvideo.media.reading import open_clip
from mdcvideo.media.writing import write_video

LOSS = 0.1
STEPS = 8
"""How often `run_demo` reports progress."""
_BITS_PER_PIXEL = 0.3
_FILES = ("demo.png", "demo.mp4", "demo.A.mdc", "demo.B.mdc")
_LEGENDS = (
    ("Central: descriptions A and B", "Both arrive whole", GREEN),
    ("Side A: description A alone", "All of B is lost", BLUE),
    ("Side B: description B alone", "All of A is lost", ORANGE),
    (f"An ordinary stream, {LOSS:.0%} of packets lost", "One description, no protection", PURPLE),
    (f"Descriptions A and B, {LOSS:.0%} of packets lost", "Parity repairs what it can", GREEN),
)
"""Each panel's title, meaning and colour."""


@dataclass(frozen=True)
class Panel:
    label: str
    kbps: float
    psnr: float
    """The mean luma PSNR over the frames, in dB."""


def sample_clip() -> Path:
    """The sample clip's path: inside the package in a wheel, or beside the package in a checkout."""
    package = Path(__file__).parents[1]
    for home in (package, package.parent):
        if (path := home / "sample_media" / "city_cif.mp4").exists():
            return path
    raise MediaError("the sample clip is not installed; name a video of your own")


def run_demo(
    source: Clip, folder: Path, kbps: float | str | None, overwrite: bool, advance: Callable[[int], object]
) -> tuple[list[Panel], list[Path]]:
    """Write the demo's files into `folder`. Returns each panel's rate and PSNR, and the files' paths."""
    video = source.format
    paths = [folder / name for name in _FILES]
    kbps = kbps or max(round(_BITS_PER_PIXEL * video.width * video.height * video.fps / 1e4) * 10, 20)
    with output_paths(paths, overwrite=overwrite) as temps, contextlib.ExitStack() as stack:
        scratch = stack.enter_context(scratch_folder())
        write_video(scratch / "original.y4m", video, source)
        clips = [stack.enter_context(open_clip(scratch / "original.y4m"))]
        panels = []
        two = encode(clips[0], bitrate=kbps)
        one = encode(clips[0], bitrate=kbps, scheme="single")
        advance(2)
        total, lost = sum(two.kbps.values()), f"{LOSS:.0%} lost"
        stack.enter_context(warnings.catch_warnings(action="ignore", category=MdcWarning))
        for label, rate, data in (
            ("A + B", total, two.data),
            ("A alone", two.kbps["A"], two.data[:1]),
            ("B alone", two.kbps["B"], two.data[1:]),
            (f"one description, {lost}", one.kbps["A"], transmit(one.data, loss=LOSS, seed=1).data),
            (f"A + B, {lost}", total, transmit(two.data, loss=LOSS, seed=1).data),
        ):
            with decode(data) as decoded:
                decoded.save(path := scratch / f"{len(clips)}.y4m")
            clips.append(stack.enter_context(open_clip(path)))
            panels.append(Panel(label, rate, compare(clips[0], clips[-1], ssim=False).psnr["y"]))
            advance(1)
        shown = [Shown(clips[0], ("Original", "Not coded"), GREY)]
        for clip, panel, (title, meaning, colour) in zip(clips[1:], panels, _LEGENDS, strict=True):
            figures = f"{meaning}. Rate {panel.kbps:.0f} kbit/s, PSNR {panel.psnr:.1f} dB"
            shown.append(Shown(clip, (title, figures), colour))
        draw(shown, most_different(clips[1], clips[2:5]), scratch / _FILES[0], scratch / _FILES[1])
        contents = [(scratch / name).read_bytes() for name in _FILES[:2]] + list(two.data)
        for temp, content in zip(temps, contents, strict=True):
            temp.write_bytes(content)
        advance(1)
    return panels, paths
