"""Writes MP4 (H.264) and MKV (FFV1) through FFmpeg, with the video's size, rate, colour and sound."""

from __future__ import annotations

import subprocess
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace

import numpy as np

from mdcvideo.errors import MdcWarning, OutputError
from mdcvideo.media import colour, matroska
from mdcvideo.media.ffmpeg import Ffmpeg
from mdcvideo.media.format import Frame, VideoFormat
from mdcvideo.media.hdr import hdr_arguments
from mdcvideo.media.layout import planar_name, rawvideo_arguments
from mdcvideo.media.output import StrPath, is_stream, output_paths
from mdcvideo.media.soundtrack import Soundtrack, sample_at

_H264 = ("-c:v", "libx264", "-preset", "veryfast", "-crf", "12", "-f", "mp4")
_FFV1 = ("-c:v", "ffv1", "-f", "matroska")
_SOUND_CODECS = {".mp4": ("-c:a", "aac", "-b:a", "192k"), ".mkv": ("-c:a", "flac", "-frame_size:a", "4096")}
_LIVE_FRAGMENT_MS = 250
_MAX_H264_DEPTH = 10
_MAX_ASPECT_TERM = 65535


def write_compressed(
    path: StrPath,
    suffix: str,
    format: VideoFormat,
    frames: Iterable[Frame],
    sound: Soundtrack | None,
    *,
    overwrite: bool,
    live: bool,
) -> int:
    """Have FFmpeg write contiguous, little-endian frames, and return their count."""
    depth = format.depth
    if (display := format.mastering_display) and display[-1] > display[-2]:
        _warn(path, "the HDR mastering display is left out, as its lowest luminance is above its highest")
        format = replace(format, mastering_display=None)
    if suffix == ".mp4":
        format, frames = _sampled_for_h264(path, format, frames)
        if depth not in (8, _MAX_H264_DEPTH):
            depth = _MAX_H264_DEPTH
            _warn(path, f"H.264 holds {depth} bits a sample, not {format.depth}; .mkv and .y4m keep them all")
    encoder = _encoder_arguments(suffix, is_stream(path), live, sound is not None)
    if suffix == ".mp4" and format.field_order in ("top", "bottom"):
        if format.height % (2 << format.subsampling[1][0]):
            _warn(path, f"H.264 cannot interlace {format.height} rows, so the field order is left out")
            format = replace(format, field_order="progressive")
        else:
            encoder += ["-flags:v", "+ildct+ilme"]
    arguments = [
        *_input_arguments(format, sound is not None),
        "-vf",
        labelling_filters(format, depth),
        *encoder,
    ]
    pieces = _with_sound(format, frames, sound) if sound else ([plane.data for plane in f] for f in frames)
    # The reader of a FIFO may pause for as long as it likes.
    watch = not is_stream(path)
    with (
        output_paths([path], overwrite=overwrite, live=live) as (temp,),
        Ffmpeg([*arguments, "-y", f"file:{temp.absolute()}"], stdin=subprocess.PIPE) as child,
    ):
        try:
            with child.stdin:
                count = _send(child, pieces, watch) - (sound is not None)
        except BaseException:
            if live and watch:
                with child.watched():
                    child.finish()
            raise
        with child.watched(watch):
            failure = child.finish()
        if any("Broken pipe" in error for error in child.errors):
            raise BrokenPipeError
        if failure or child.errors or count < 1:
            cause = failure or next(iter(child.errors), "FFmpeg exited early")
            raise OutputError(f"cannot write {path}: {cause}")
    return count


def _with_sound(
    format: VideoFormat, frames: Iterable[Frame], sound: Soundtrack
) -> Iterator[list[bytes | memoryview]]:
    """The bytes of each frame with its sound, and then those of the rest of the sound."""
    start = matroska.header(format, sound.channels)
    written = end = 0
    for number, frame in enumerate(frames):
        prefix = matroska.block_prefix(matroska.VIDEO, float(number / format.fps), format.frame_bytes)
        samples = sound.read(end := sample_at(number + 1, format.fps))
        yield [start, prefix, *(plane.data for plane in frame), matroska.sound_block(written, samples)]
        start, written = b"", written + len(samples)
    yield [matroska.sound_block(written, sound.read(end, final=True))]


def _send(child: Ffmpeg, frames: Iterable[Iterable[bytes | memoryview]], watch: bool) -> int:
    """Write the frames' bytes to FFmpeg and return their count; 0 if it closes its input first."""
    count = 0
    for frame in frames:
        try:
            with child.watched(watch):
                for piece in frame:
                    child.write(piece)
        except BrokenPipeError:
            return 0
        count += 1
    return count


def _encoder_arguments(suffix: str, to_pipe: bool, live: bool, has_sound: bool) -> list[str]:
    # A fragmented MP4 can state the codecs' delays, which keep the two in step, only if its header waits.
    video = _video_arguments(suffix, to_pipe, live, "+delay_moov" * has_sound)
    return [*video, *_SOUND_CODECS[suffix]] if has_sound else video


def _video_arguments(suffix: str, to_pipe: bool, live: bool, fragment_flags: str) -> list[str]:
    """A live file is a run of short fragments, each playable without an index at the end."""
    if not live:
        flags = f"frag_keyframe+empty_moov{fragment_flags}" if to_pipe else "+faststart"
        return [*_H264, "-movflags", flags] if suffix == ".mp4" else list(_FFV1)
    milliseconds = 1 if to_pipe else _LIVE_FRAGMENT_MS
    if suffix == ".mkv":
        return [*_FFV1, "-cluster_time_limit", str(milliseconds), "-flush_packets", "1"]
    flags = f"empty_moov+default_base_moof{fragment_flags}"
    fragments = ["-movflags", flags, "-frag_duration", str(1000 * milliseconds)]
    return [*_H264, "-tune", "zerolatency", *fragments, "-flush_packets", "1"]


def _warn(path: StrPath, message: str) -> None:
    warnings.warn(f"{path}: {message}", MdcWarning, stacklevel=2)


def _sampled_for_h264(
    path: StrPath, format: VideoFormat, frames: Iterable[Frame]
) -> tuple[VideoFormat, Iterable[Frame]]:
    """Convert to a chroma sampling that H.264 can hold and players can show. Luma is unchanged."""
    if format.chroma == "mono":
        even = format.width % 2 == format.height % 2 == 0
        span = "full" if format.range == "unknown" else format.range
        format = replace(format, chroma="420" if even else "444", range=span)
        grey = np.full(format.shapes[1], 1 << (format.depth - 1), format.dtype.newbyteorder("<"))
        return format, ((frame[0], grey, grey) for frame in frames)
    down, across = format.subsampling[1]
    if format.height % (1 << down) == format.width % (1 << across) == 0:
        return format, frames
    _warn(path, f"H.264 holds {format.width}x{format.height} only as 4:4:4, which some players lack")
    cells = np.ix_(np.arange(format.height) >> down, np.arange(format.width) >> across)
    return replace(format, chroma="444"), ((y, u[cells], v[cells]) for y, u, v in frames)


def _input_arguments(format: VideoFormat, has_sound: bool) -> list[str]:
    return [
        *(("-f", "matroska", "-r", str(format.fps)) if has_sound else rawvideo_arguments(format)),
        *hdr_arguments(format),
        *("-probesize", "32", "-i", "pipe:0", "-fps_mode", "passthrough"),
        *("-chroma_sample_location", colour.CHROMA_LOCATIONS[format.siting]),
        # Without this, FFmpeg converts full range to limited for an encoder that does not ask for full.
        *(("-color_range", "pc") if format.range == "full" else ()),
    ]


def labelling_filters(format: VideoFormat, depth: int) -> str:
    """Label the frames with the format's metadata, so that FFmpeg records it and converts nothing."""
    labels = {
        "field_mode": {"top": "tff", "bottom": "bff"}.get(format.field_order, "prog"),
        "range": format.range,
        "colorspace": _name(colour.MATRICES, format.matrix),
        "color_primaries": _name(colour.PRIMARIES, format.primaries),
        "color_trc": _name(colour.TRANSFERS, format.transfer),
    }
    filters = ["setparams=" + ":".join(f"{key}={value}" for key, value in labels.items())]
    if all(format.aspect):
        filters.append("setsar={}/{}:max={}".format(*format.aspect, _MAX_ASPECT_TERM))
    if depth != format.depth:
        filters.append(f"format={planar_name(format.chroma, depth)}")
    return ",".join(filters)


def _name(codes: dict[str, int], code: int) -> str:
    return next((name for name, known in codes.items() if known == code), "unknown")
