"""The quality of a video against its original: PSNR and SSIM, as FFmpeg's filters define them."""

from __future__ import annotations

import os
import warnings
from array import array
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass
from fractions import Fraction
from itertools import zip_longest
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mdcvideo.errors import MdcWarning, MediaError, SettingsError
from mdcvideo.media.clip import Clip
from mdcvideo.media.colour import MATRICES
from mdcvideo.media.ffmpeg_clip import FfmpegClip
from mdcvideo.media.format import Frame, VideoFormat
from mdcvideo.media.reading import open_clip, opening_order
from mdcvideo.media.stills import StillClip, is_still, read_image
from mdcvideo.metrics.psnr import plane_mse, psnr_from_mse
from mdcvideo.metrics.ssim import plane_ssim
from mdcvideo.spelling import parse_path

ClipOrPath = Clip | str | os.PathLike[str]

_BT601_CODES = {5, 6}
"""Two codes for one matrix."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """Each measure is keyed by plane: "y", "u", "v" (in colour), and "all", weighted by sample count."""

    format: VideoFormat
    frame_mse: dict[str, NDArray[np.float64]]
    frame_ssim: dict[str, NDArray[np.float64]]
    """Empty if SSIM was switched off."""

    @property
    def frames(self) -> int:
        return len(self.frame_mse["y"])

    @property
    def frame_psnr(self) -> dict[str, NDArray[np.float64]]:
        return {plane: psnr_from_mse(mse, self.format.peak) for plane, mse in self.frame_mse.items()}

    @property
    def psnr(self) -> dict[str, float]:
        """The mean of the frames' PSNRs, in dB, as papers report it."""
        return {plane: float(values.mean()) for plane, values in self.frame_psnr.items()}

    @property
    def frame_psnr_yuv(self) -> NDArray[np.float64]:
        """The planes' PSNRs weighted 6:1:1; luma's alone for grey video."""
        psnr = self.frame_psnr
        return (6 * psnr["y"] + psnr["u"] + psnr["v"]) / 8 if "u" in psnr else psnr["y"]

    @property
    def psnr_yuv(self) -> float:
        return float(self.frame_psnr_yuv.mean())

    @property
    def pooled_psnr(self) -> dict[str, float]:
        """The PSNR of the MSE over all frames, in dB. Bad frames lower it more than they lower `psnr`."""
        peak = self.format.peak
        return {plane: float(psnr_from_mse(mse.mean(), peak)) for plane, mse in self.frame_mse.items()}

    @property
    def ssim(self) -> dict[str, float]:
        return {plane: float(values.mean()) for plane, values in self.frame_ssim.items()}

    @property
    def worst_frame(self) -> int:
        """The frame with the lowest luma PSNR, counted from 0."""
        return int(self.frame_mse["y"].argmax())

    @property
    def worst_psnr(self) -> float:
        return float(psnr_from_mse(self.frame_mse["y"].max(), self.format.peak))

    @property
    def identical_frames(self) -> int:
        return int(np.count_nonzero(self.frame_mse["all"] == 0))

    @property
    def identical(self) -> bool:
        return self.identical_frames == self.frames

    def summary(self) -> dict[str, object]:
        """Everything except the per-frame values, in JSON types."""
        return {
            **{name: getattr(self.format, name) for name in ("width", "height", "chroma", "depth")},
            "frames": self.frames,
            "identical": self.identical,
            "identical_frames": self.identical_frames,
            "psnr": self.psnr,
            "psnr_yuv": self.psnr_yuv,
            "pooled_psnr": self.pooled_psnr,
            "ssim": self.ssim or None,
            "worst_frame": self.worst_frame,
            "worst_psnr": self.worst_psnr,
        }


def compare(
    reference: ClipOrPath,
    distorted: ClipOrPath,
    *,
    ssim: bool = True,
    size: str | tuple[int, int] | None = None,
    fps: str | float | Fraction | None = None,
    pix_fmt: str | None = None,
    skip: int = 0,
    frames: int | None = None,
    track: int | None = None,
    progress: Callable[[int], object] | None = None,
) -> Comparison:
    """Compare two videos frame by frame. They must agree in size, sampling, depth and length.

    `size`, `fps`, `pix_fmt`, `skip` and `frames` go to `open_clip`, for videos given by path, and `track`
    for the reference alone. `progress(1)` is called after each frame.
    """
    flags = {"size": size, "fps": fps, "pix_fmt": pix_fmt, "skip": skip, "frames": frames, "track": track}
    with ExitStack() as stack:
        first, second = open_pair(stack, reference, distorted, flags)
        _check_comparable(first, second)
        format = first.format
        errors, similarities = array("d"), array("d")
        for ours, theirs in _frame_pairs(first, second):
            for planes in zip(ours, theirs, strict=True):
                errors.append(plane_mse(*planes))
                if ssim:
                    similarities.append(plane_ssim(*planes, peak=format.peak))
            if progress:
                progress(1)
    if not errors:
        raise MediaError("there are no frames to compare")
    return Comparison(format, _by_plane(errors, format), _by_plane(similarities, format) if ssim else {})


def open_pair(
    stack: ExitStack, reference: ClipOrPath, distorted: ClipOrPath, flags: dict[str, Any], offset: int = 0
) -> tuple[Clip, Clip]:
    """Open both videos as clips. A raw one takes its format from the other, and an RGB one its matrix.

    The reference skips `offset` more frames than the distorted video.
    """
    videos = reference, distorted
    clips = {index: video for index, video in enumerate(videos) if isinstance(video, Clip)}
    paths = {
        index: parse_path(video, "a video to compare")
        for index, video in enumerate(videos)
        if not isinstance(video, Clip)
    }
    if list(paths.values()) == ["-", "-"]:
        raise SettingsError("only one of the two videos can come from standard input")
    if not paths and (flags["skip"] or flags["frames"]):
        raise SettingsError("skip and frames apply to paths; give them to open_clip for a clip")
    has_video_flags = offset or flags["skip"] or flags["pix_fmt"]
    if len(paths) == 2 and not has_video_flags and all(map(is_still, paths.values())):
        return StillClip(read_image(paths[0]), paths[0]), StillClip(read_image(paths[1]), paths[1])
    for index in sorted(paths, key=lambda index: opening_order(paths[index])):
        own_flags = flags | {"skip": flags["skip"] + offset} if offset and index == 0 else flags
        own_flags = own_flags | {"track": None} if index else own_flags
        clips[index] = stack.enter_context(open_clip(paths[index], **own_flags, like=clips.get(1 - index)))
    for index in paths:
        if isinstance(clip := clips[index], FfmpegClip):
            clip.match_colour(clips[1 - index].format)
    return clips[0], clips[1]


def _by_plane(values: array[float], format: VideoFormat) -> dict[str, NDArray[np.float64]]:
    samples = [rows * columns for rows, columns in format.shapes]
    table = np.array(values).reshape(-1, len(samples))
    return dict(zip("yuv", table.T, strict=False)) | {"all": np.average(table, axis=1, weights=samples)}


def _check_comparable(first: Clip, second: Clip) -> None:
    aspects = {"size": "{0.width}x{0.height}", "chroma sampling": "{0.chroma}", "depth": "{0.depth} bits"}
    differences = [
        f"{aspect} ({ours} against {theirs})"
        for aspect, template in aspects.items()
        if (ours := template.format(first.format)) != (theirs := template.format(second.format))
    ]
    if differences:
        raise MediaError(f"{first.name} and {second.name} differ in {' and '.join(differences)}")
    if first.frame_count and second.frame_count and first.frame_count != second.frame_count:
        raise _different_lengths(first, second, first.frame_count, second.frame_count)
    if first is second and not first.rereadable:
        raise MediaError(f"{first.name} can be read only once, so it cannot be compared with itself")
    if {first.format.range, second.format.range} == {"limited", "full"}:
        ranges = f"{first.name} has {first.format.range} range and {second.name} {second.format.range}"
        warnings.warn(f"{ranges}; their samples are compared as they are", MdcWarning, stacklevel=3)
    names = {code: name for name, code in MATRICES.items()}
    codes = first.format.matrix, second.format.matrix
    if set(codes) <= names.keys() and len(set(codes)) > 1 and set(codes) != _BT601_CODES:
        matrices = f"{first.name} has the matrix {names[codes[0]]} and {second.name} {names[codes[1]]}"
        warnings.warn(f"{matrices}; their samples are compared as they are", MdcWarning, stacklevel=3)


def _frame_pairs(first: Clip, second: Clip) -> Iterator[tuple[Frame, Frame]]:
    pairs = zip_longest(first, second)
    for count, (ours, theirs) in enumerate(pairs):
        if ours is None or theirs is None:
            longer = second if ours is None else first
            # A pipe may never end, so do not count its remaining frames.
            length = count + 1 + sum(1 for _ in pairs) if longer.rereadable else None
            raise _different_lengths(first, second, *((count, length) if ours is None else (length, count)))
        yield ours, theirs


def _different_lengths(first: Clip, second: Clip, *lengths: int | None) -> MediaError:
    ours, theirs = ("more" if length is None else length for length in lengths)
    shared = min(length for length in lengths if length is not None)
    return MediaError(
        f"{first.name} and {second.name} differ in length ({ours} frames against {theirs}); "
        f"--frames {shared} compares the first {shared}"
    )
