"""`open_clip`: opens any video, detecting its format from its content rather than its name."""

from __future__ import annotations

import os
import re
from contextlib import suppress
from fractions import Fraction
from pathlib import Path

from mdcvideo.errors import MediaError
from mdcvideo.media import raw, raw_names, y4m
from mdcvideo.media.addresses import is_address, masked
from mdcvideo.media.clip import Clip
from mdcvideo.media.ffmpeg_clip import FfmpegClip
from mdcvideo.media.ffmpeg_input import INDEXED, FileInput, NumberedInput, PipeInput
from mdcvideo.media.format import MAX_FRAMES
from mdcvideo.media.layout import parse_layout, stored_bytes
from mdcvideo.media.probe import NotVideoError
from mdcvideo.media.request import ReadRequest
from mdcvideo.media.source import STANDARD_STREAM, ByteSource
from mdcvideo.media.uncompressed import RawClip, Y4mClip
from mdcvideo.spelling import parse_fps, parse_path, parse_size, parse_whole

_HEAD_BYTES = 200
_MAX_TRACK = 1000
_MAX_SKIP = 100 * MAX_FRAMES
_CONTAINER = re.compile(
    rb"\x1a\x45\xdf\xa3|RIFF....(AVI |WEBP|WAVE)|GIF8[79]a|\x89PNG\r\n|OggS\0|FLV\x01|DKIF\0|nut/multimedia"
    rb"|\x30\x26\xb2\x75\x8e\x66|\x06\x0e\x2b\x34|#EXTM3U|ffconcat version",
    re.DOTALL,
)
# Start codes, transport streams, JPEG, TIFF and BMP: raw samples could begin like these by chance.
_MAYBE_COMPRESSED = re.compile(
    rb"\0\0\0?\x01|G[@\0\x1f].{186}G|....G[@\0\x1f].{190}G|\xff\xd8\xff|II\*\0|MM\0\*|BM....\0\0", re.DOTALL
)


def open_clip(
    path: str | os.PathLike[str],
    *,
    size: str | tuple[int, int] | None = None,
    fps: str | float | Fraction | None = None,
    pix_fmt: str | None = None,
    skip: int = 0,
    frames: int | None = None,
    track: int | None = None,
    like: Clip | None = None,
) -> Clip:
    """Open Y4M, raw YUV, numbered pictures (`shot%04d.png`) or anything FFmpeg reads; "-" is standard input.

    `size` and `pix_fmt` describe raw video; `pix_fmt` also says what RGB is converted to. `fps` relabels
    the frame rate without dropping or adding frames. `skip` and `frames` choose a run of frames. Raw video
    takes from the clip `like` whatever neither the arguments nor its name specify. `track` picks one of
    several video tracks, counted from 1.
    """
    request = ReadRequest(
        size=None if size is None else parse_size(size),
        fps=None if fps is None else parse_fps(fps),
        layout=None if pix_fmt is None else parse_layout(str(pix_fmt)),
        skip=parse_whole(skip, "skip", 0, _MAX_SKIP),
        frames=None if frames is None else parse_whole(frames, "frames", 1, MAX_FRAMES),
        track=None if track is None else parse_whole(track, "track", 1, _MAX_TRACK),
        like=like,
    )
    name = parse_path(path, "the video")
    refuse_address(name)
    if NumberedInput.is_pattern(name):
        return FfmpegClip(NumberedInput(name), request)
    if name and Path(name).is_dir():
        raise MediaError(f"{name} is a folder; name a video, or numbered pictures as in shot%04d.png")
    source = ByteSource.open(name)
    try:
        return _recognise(source, request)
    except BaseException:
        source.close()
        raise


def refuse_address(name: str) -> None:
    """Raise an error, free of passwords, if an input's name is a network address rather than a file's."""
    if is_address(name) and not os.path.exists(name):  # noqa: PTH110
        raise MediaError(f"cannot read {masked(name)}: only `mdc send --camera` opens an address")


def opening_order(name: str) -> int:
    """A sort key that puts last the inputs most likely to need another's format as `like`."""
    if raw_names.names_a_size(name) and raw_names.has_raw_suffix(name):
        return 1
    return 2 if name == STANDARD_STREAM or raw_names.has_raw_suffix(name) else 0


def _recognise(source: ByteSource, request: ReadRequest) -> Clip:
    # A live source of Y4M must not be made to wait for more than its header.
    is_y4m = source.peek(len(y4m.MAGIC)) == y4m.MAGIC
    head = source.peek_line(y4m.MAX_LINE_BYTES) if is_y4m else source.peek(_HEAD_BYTES)
    if not head:
        raise MediaError(f"{source.name} is empty")
    if is_y4m and not y4m.needs_conversion(head):
        return Y4mClip(source, request)
    if is_y4m or INDEXED.match(head) or _CONTAINER.match(head):
        return _through_ffmpeg(source, request)
    declared_raw = request.size is not None or raw_names.has_raw_suffix(source.name)
    if source.path is None:
        likely_raw = declared_raw or (request.like is not None and not _MAYBE_COMPRESSED.match(head))
        return RawClip(source, request) if likely_raw else _ffmpeg_or_raw(source, request)
    if not declared_raw:
        return _ffmpeg_or_raw(source, request)
    # --size may be meant for the other clip of a comparison.
    plausibly_raw = raw_names.has_raw_suffix(source.name) or _fills_whole_frames(source, request)
    if _MAYBE_COMPRESSED.match(head) or not plausibly_raw:
        with suppress(NotVideoError):
            return _through_ffmpeg(source, request)
    return RawClip(source, request)


def _ffmpeg_or_raw(source: ByteSource, request: ReadRequest) -> Clip:
    """For content without a signature known here: FFmpeg may know it, or it may be raw after all."""
    try:
        return _through_ffmpeg(source, request)
    except NotVideoError as error:
        hinted = request.like is not None or raw_names.names_a_size(source.name)
        if source.path and hinted and _fills_whole_frames(source, request):
            return RawClip(source, request)
        raise MediaError(f"{error}\nIf it is raw YUV, give --size WxH.") from None


def _fills_whole_frames(source: ByteSource, request: ReadRequest) -> bool:
    format, layout, _ = raw.describe(source.name, request, source.size)
    return source.size % stored_bytes(format, layout) == 0


def _through_ffmpeg(source: ByteSource, request: ReadRequest) -> Clip:
    if source.path is None:
        indexed = bool(INDEXED.match(source.peek(_HEAD_BYTES)))
        return FfmpegClip(PipeInput(source, needs_seeking=indexed), request)
    clip = FfmpegClip(FileInput(source.name, source.path), request)
    source.close()
    return clip
