"""VMAF, by the bundled FFmpeg's libvmaf and its default model."""

from __future__ import annotations

import re
from dataclasses import replace

from mdcvideo.api.encoding import Video, opened
from mdcvideo.api.progress import CountedClip
from mdcvideo.errors import MediaError
from mdcvideo.lab.scratch import run_ffmpeg, scratch_folder, write_planes

MIN_VMAF_SIDE = 32
_SCORE = re.compile(r"VMAF score: ([\d.]+)")


def vmaf(reference: Video, distorted: Video) -> float:
    """The mean over the frames, from 0 to 100, at the videos' own size."""
    with opened(reference) as first, opened(distorted) as second, scratch_folder() as folder:
        format = first.format
        if (format.shapes[0], format.depth) != (second.format.shapes[0], second.format.depth):
            raise MediaError(f"{first.name} and {second.name} differ in size or depth")
        if min(format.width, format.height) < MIN_VMAF_SIDE:
            raise MediaError(f"VMAF needs at least {MIN_VMAF_SIDE} pixels a side, and {first.name} has fewer")
        # The default model looks at luma alone, but the filter takes no grey format.
        clips = (CountedClip(second), CountedClip(first))
        inputs = []
        for number, clip in enumerate(clips):
            frames = ((frame[0],) * 3 for frame in clip)
            inputs += write_planes(folder / str(number), replace(format, chroma="444"), frames)
        if clips[0].count != clips[1].count:
            raise MediaError(f"{first.name} and {second.name} differ in length")
        log = run_ffmpeg([*inputs, "-lavfi", "libvmaf", "-f", "null", "-"], "measure VMAF")
    if not (found := _SCORE.search("\n".join(log))):
        raise MediaError("cannot measure VMAF: FFmpeg gave no score")
    return float(found[1])
