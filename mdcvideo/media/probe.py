"""Probes an input with FFmpeg: which track to read, its format, and its frame rate."""

from __future__ import annotations

import re
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

from mdcvideo.errors import MediaError, SettingsError
from mdcvideo.media import colour
from mdcvideo.media.conversion import Conversion, planar_layout
from mdcvideo.media.ffmpeg import Ffmpeg
from mdcvideo.media.ffmpeg_input import FfmpegInput
from mdcvideo.media.format import UNSPECIFIED, VideoFormat
from mdcvideo.media.hdr import read_hdr
from mdcvideo.media.timestamps import measured_rate, packet_times
from mdcvideo.media.tracks import Track, sound_track, video_tracks
from mdcvideo.spelling import nearest_ntsc_rate

_TEXT_DEMUXERS = ("tty", "bin", "xbin", "adf", "idf")
_ELEMENTARY_STREAMS = ("h264", "hevc", "vvc", "m4v", "obu", "av1")
_FIRST_FRAME = r"^n: *0 .* fmt:(\w+) .*sar:(\d+)/(\d+) s:(\d+)x(\d+) i:(\w)"
_ENDS_EARLY = re.compile(r"moov atom not found|ended prematurely|partial file|Truncating packet")
_MAX_TRACKS_TRIED, _PACKETS_TRIED = 4, 3000
_HIGHEST_LIKELY_RATE = 120


class NotVideoError(MediaError):
    """FFmpeg finds no picture in the input."""


@dataclass(frozen=True)
class Probe:
    track: Track
    decoder: tuple[str, ...]
    """The input options to decode it with."""
    conversion: Conversion
    fps: Fraction | None
    """None if the input states no rate."""
    has_timestamps: bool
    notes: tuple[str, ...]
    """What is left out."""
    sound: Track | None


def probe(input: FfmpegInput, number: int | None) -> Probe:
    """Look at video track `number`, counted from 1, or else at the main one."""
    child, failure = _first_picture(input, Track())
    if any("not on whitelist" in error for error in child.errors):
        raise MediaError(f"{input.name} is a playlist that points beyond local files; it is not followed")
    tracks = video_tracks(child.log) or [Track()]
    if number is not None and number > len(tracks):
        raise SettingsError(f"--track {number}: the last video track of {input.name} is {len(tracks)}")
    track = tracks[number - 1] if number else _main_track(input, tracks)
    if track != tracks[0] or track.alpha_stream or track.decoder:
        child, failure = _first_picture(input, track)
    text = "\n".join(child.log)
    demuxer = _find(r"^Input #0, (.+?), from ", text)
    frame = re.search(_FIRST_FRAME, text, re.MULTILINE)
    # FFmpeg can misdetect any data, raw YUV included, as some format and decode a broken picture.
    if not frame or demuxer in _TEXT_DEMUXERS or (child.errors and "misdetection possible" in text):
        raise _no_video(input, child, failure)
    try:
        conversion = Conversion(frame[1], _format(frame, text), track.codec, "\nalpha_mode:premult" in text)
    except MediaError as error:
        raise MediaError(f"{input.name}: {error}") from None
    notes = []
    if len(tracks) > 1 and number is None:
        notes.append(
            f"reading video track {tracks.index(track) + 1} of {len(tracks)} (--track picks another)"
        )
    if track.alpha_stream and re.search(r"1[02]le", track.details):
        notes.append("with transparency, only 8 bits of each sample are read")
    fps = _stated_rate(demuxer, text, track)
    has_timestamps = demuxer not in _ELEMENTARY_STREAMS
    if fps and has_timestamps:
        fps = measured_rate(input, track, fps, fps > _HIGHEST_LIKELY_RATE)
    decoder = (*track.decoder, *_range_options(input, demuxer, track, conversion.format))
    return Probe(track, decoder, conversion, fps, has_timestamps, tuple(notes), sound_track(child.log))


def _first_picture(input: FfmpegInput, track: Track) -> tuple[Ffmpeg, str | None]:
    """A finished run that logs the track's first picture, and its failure if any."""
    output = [*track.filtered("showinfo"), "-frames:v", "1", "-f", "null", "-"]
    with input.start(output, track.decoder) as child, child.watched(not input.is_pipe):
        return child, child.finish()


def _main_track(input: FfmpegInput, tracks: list[Track]) -> Track:
    """The default track, or else the largest; but not a lone picture, such as a cover, beside a video."""
    ranked = sorted(tracks, key=lambda track: (not track.is_default, -track.area))
    if len(ranked) == 1 or input.is_live:
        return ranked[0]
    moving = (track for track in ranked[:_MAX_TRACKS_TRIED] if len(packet_times(input, track, 2)) > 1)
    return next(moving, ranked[0])


def _no_video(input: FfmpegInput, child: Ffmpeg, failure: str | None) -> NotVideoError:
    ends_early = next(filter(_ENDS_EARLY.search, child.errors), None)
    if ends_early or input.is_cut_short():
        detail = f" (FFmpeg says: {ends_early})" if ends_early else ""
        return NotVideoError(f"{input.name} is cut short, and no picture of it can be read{detail}")
    if any("matches no streams" in error for error in child.errors):
        return NotVideoError(f"{input.name} has no video track")
    return NotVideoError(f"cannot read {input.name} as video: {failure or 'it holds no picture'}")


def _find(pattern: str, text: str) -> str:
    match = re.search(pattern, text, re.MULTILINE)
    return match[1] if match else ""


def _format(frame: re.Match[str], text: str) -> VideoFormat:
    sitings = {location: siting for siting, location in colour.CHROMA_LOCATIONS.items()}
    aspect = int(frame[2]), int(frame[3])
    layout = planar_layout(frame[1])
    return VideoFormat(
        int(frame[4]),
        int(frame[5]),
        chroma=layout.chroma,
        depth=layout.depth,
        siting=sitings.get(_find(r"^n: *0 .* cl:(\w+)", text), "jpeg"),
        aspect=Fraction(*aspect).as_integer_ratio() if all(aspect) else (0, 0),
        field_order={"T": "top", "B": "bottom"}.get(frame[6], "progressive"),
        range={"tv": "limited", "pc": "full"}.get(_find(r"^color_range:(\w+)", text), layout.range),
        matrix=colour.MATRICES.get(_find(r"^color_range.* color_space:(\S+)", text), UNSPECIFIED),
        primaries=colour.PRIMARIES.get(_find(r"^color_range.* color_primaries:(\S+)", text), UNSPECIFIED),
        transfer=colour.TRANSFERS.get(_find(r"^color_range.* color_trc:(\S+)", text), UNSPECIFIED),
        **read_hdr(text),
    )


class LoggedVideo(NamedTuple):
    format: VideoFormat
    fps: Fraction | None
    """None if the input states no rate."""
    has_timestamps: bool


def logged_video(log: list[str]) -> LoggedVideo | None:
    """What a running FFmpeg's log says of its first video track, once `showinfo` has described a picture."""
    text = "\n".join(log)
    frame = re.search(_FIRST_FRAME, text, re.MULTILINE)
    if not (frame and _find(r"^(color_range|n: *1 )", text)):
        return None
    demuxer, track = _find(r"^Input #0, (.+?), from ", text), (video_tracks(log) or [Track()])[0]
    fps = _stated_rate(demuxer, text, track)
    untimed = demuxer in (*_ELEMENTARY_STREAMS, "mjpeg", "mpjpeg") or demuxer.endswith("_pipe")
    return LoggedVideo(_format(frame, text), fps, not untimed)


def _range_options(input: FfmpegInput, demuxer: str, track: Track, format: VideoFormat) -> list[str]:
    """Input options for H.264 and HEVC, whose decoders give unlabelled pictures their neighbours' range."""
    if track.codec not in ("h264", "hevc") or format.chroma == "mono":
        return []
    options = ["-color_range", "tv"] if format.range == "unknown" else []
    if track.codec == "h264" and demuxer in ("h264", "mpegts") and not input.is_live:
        # With any video format set, a sequence states its range too: limited, unless it said otherwise.
        labelling = [f"-bsf:{track.stream}", "h264_metadata=video_format=5"]
        # That filter is stricter than the decoder, so try it first.
        output = [
            "-map",
            f"0:{track.stream}",
            "-c",
            "copy",
            "-frames:v",
            str(_PACKETS_TRIED),
            "-f",
            "null",
            "-",
        ]
        with input.start(output, labelling) as child, child.watched():
            if not (child.finish() or child.errors):
                options += labelling
    return options


def _stated_rate(demuxer: str, text: str, track: Track) -> Fraction | None:
    # For stills, and for an elementary stream without timing information, FFmpeg invents 25 frames/s.
    if demuxer in ("image2", "mjpeg") or demuxer.endswith("_pipe") or " 1200k tbr" in track.details:
        return None
    nominal = _find(r"^config in time_base: \S+ frame_rate: ([1-9]\d*/[1-9]\d*)", text)
    average = _find(r" ((?!0(?:\.0+)? )\d+(?:\.\d+)?) fps\b", track.details)
    if not (nominal or average):
        return None
    rate = Fraction(nominal or average)
    # A clip too short to have an average may be given the rate of its fields.
    seconds = Fraction(_find(r"^n: *0 .* duration_time:([\d.]+) ", text) or 0)
    if demuxer not in _ELEMENTARY_STREAMS and not average and round(seconds * rate, 2) == 2:
        return rate / 2
    # Matroska keeps a frame's length in nanoseconds, which turns 60000/1001 into 19001/317.
    return nearest_ntsc_rate(rate) or rate
