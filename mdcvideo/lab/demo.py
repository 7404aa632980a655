"""The demo: central and side decoding of one clip, and single against multiple descriptions under loss."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np

from mdcvideo.api.comparison import compare
from mdcvideo.api.decoding import decode
from mdcvideo.api.encoding import encode
from mdcvideo.api.transmission import transmit
from mdcvideo.arrays import Array
from mdcvideo.errors import MdcWarning, MediaError
from mdcvideo.lab.scratch import scratch_folder
from mdcvideo.media.clip import Clip
from mdcvideo.media.colour import BT601, from_rgb, to_rgb
from mdcvideo.media.format import Frame, VideoFormat
from mdcvideo.media.output import output_paths
from mdcvideo.media.reading import open_clip
from mdcvideo.media.writing import write_video

LOSS = 0.1
STEPS = 8
"""How often `run_demo` reports progress."""
_BITS_PER_PIXEL = 0.3
_PANEL_WIDTH, _CAPTION_HEIGHT, _COLUMNS = 352, 26, 3
_FILES = ("demo.png", "demo.mp4", "demo.A.mdc", "demo.B.mdc")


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


def _captioned(frame: Frame, format: VideoFormat, caption: str) -> Array:
    height = min(max(round(_PANEL_WIDTH * format.height / format.width / 2), 1), _PANEL_WIDTH) * 2
    picture = cv2.resize(to_rgb(frame, format), (_PANEL_WIDTH, height), interpolation=cv2.INTER_AREA)
    bar = np.full((_CAPTION_HEIGHT, _PANEL_WIDTH, 3), 24, np.uint8)
    cv2.putText(bar, caption, (6, 18), cv2.FONT_HERSHEY_SIMPLEX, 0.46, (240, 240, 240), 1, cv2.LINE_AA)
    return np.pad(np.vstack([bar, picture]), ((1, 1), (1, 1), (0, 0)))


def _mosaics(clips: Sequence[Clip], captions: Sequence[str]) -> Iterator[Array]:
    """For each frame, an RGB mosaic of all the clips with their captions."""
    format = clips[0].format
    for frames in zip(*clips, strict=True):
        panels = [_captioned(frame, format, text) for frame, text in zip(frames, captions, strict=True)]
        yield np.vstack([np.hstack(panels[n : n + _COLUMNS]) for n in range(0, len(panels), _COLUMNS)])


def _draw(clips: Sequence[Clip], captions: Sequence[str], picture: Path, video: Path) -> None:
    """Write the mosaics as a video, and the one a third of the way in as a picture."""
    height, width, _ = next(_mosaics(clips, captions)).shape
    format = VideoFormat(width, height, clips[0].format.fps, range="limited", matrix=BT601)

    def frames() -> Iterator[Frame]:
        for number, mosaic in enumerate(_mosaics(clips, captions)):
            if number == (clips[0].frame_count or 0) // 3:
                picture.write_bytes(cv2.imencode(".png", mosaic[..., ::-1])[1].tobytes())
            yield from_rgb(mosaic, format)

    write_video(video, format, frames())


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
            (f"one description, {lost}", one.kbps["A"], transmit(one.data, loss=LOSS, seed=1).data),
            (f"A + B, {lost}", total, transmit(two.data, loss=LOSS, seed=1).data),
            ("A + B", total, two.data),
            ("A alone", two.kbps["A"], two.data[:1]),
            ("B alone", two.kbps["B"], two.data[1:]),
        ):
            with decode(data) as decoded:
                decoded.save(path := scratch / f"{len(clips)}.y4m")
            clips.append(stack.enter_context(open_clip(path)))
            panels.append(Panel(label, rate, compare(clips[0], clips[-1], ssim=False).psnr["y"]))
            advance(1)
        captions = [f"{each.label}: {each.kbps:.0f} kbit/s, {each.psnr:.1f} dB" for each in panels]
        _draw(clips, ["original", *captions], scratch / _FILES[0], scratch / _FILES[1])
        contents = [(scratch / name).read_bytes() for name in _FILES[:2]] + list(two.data)
        for temp, content in zip(temps, contents, strict=True):
            temp.write_bytes(content)
        advance(1)
    return panels[2:] + panels[:2], paths
