"""Forwards decoded frames to a player as low-delay H.264, through an FFmpeg that is restarted if it fails."""

from __future__ import annotations

import contextlib
import subprocess
import threading
import time
import warnings
from dataclasses import replace

import numpy as np

from mdcvideo.errors import MdcError, MdcWarning
from mdcvideo.media import matroska
from mdcvideo.media.ffmpeg import Ffmpeg
from mdcvideo.media.ffmpeg_writing import labelling_filters
from mdcvideo.media.format import VideoFormat
from mdcvideo.media.soundtrack import SAMPLE_RATE
from mdcvideo.spatial.conversion import converted
from mdcvideo.viewing.playout import Playout, TimedFrame
from mdcvideo.viewing.targets import Target

# FFmpeg opens its output on the header alone, so no frame grows stale in it while it waits for a player.
_INPUT = ("-nofind_stream_info", "-f", "matroska", "-threads", "1", "-i", "pipe:0")
_OPENED = "Stream mapping:"
"""What FFmpeg prints once its output is open."""
_H264 = ("-c:v", "libx264", "-preset", "superfast", "-tune", "zerolatency", "-crf", "18")
_AAC = ("-c:a", "aac", "-b:a", "128k", "-max_interleave_delta", "1")
"""The last option lets a picture go on without the sound, once the next picture has come."""
_KEY_SECONDS = 1
"""A player that joins waits at most this long for a key frame."""
_MAX_BITS_PER_PIXEL, _LEAST_MAX_RATE, _VBV_SECONDS = 0.25, 2_000_000, 0.2
"""These bound a key frame's burst of datagrams, which could overflow a player's socket."""
_POLL_SECONDS, _REOPEN_SECONDS, _FLUSH_SECONDS = 0.01, 0.5, 2.0


def _playable(video: VideoFormat) -> VideoFormat:
    """The nearest format that every player takes: progressive 4:2:0 of 8 bits, with even sides."""
    span = "full" if (video.chroma, video.range) == ("mono", "unknown") else video.range
    width, height = video.width + video.width % 2, video.height + video.height % 2
    return replace(
        video, width=width, height=height, chroma="420", depth=8, range=span, field_order="progressive"
    )


def _encoder_arguments(video: VideoFormat) -> list[str]:
    rate = max(round(_MAX_BITS_PER_PIXEL * video.width * video.height * video.fps), _LEAST_MAX_RATE)
    return [
        *("-vf", labelling_filters(video, video.depth), "-fps_mode", "passthrough"),
        *(("-color_range", "pc") if video.range == "full" else ()),
        *("-enc_time_base:v", "1/90000", *_H264, "-force_key_frames"),
        f"expr:if(isnan(prev_forced_t),1,gte(t,prev_forced_t+{_KEY_SECONDS}))",
        *("-maxrate", str(rate), "-bufsize", str(round(_VBV_SECONDS * rate))),
    ]


class Forwarder:
    """A `Viewer` with a thread of its own, which starts at the first frame."""

    def __init__(self, target: Target) -> None:
        self._target, self._playout = target, Playout()
        self._thread: threading.Thread | None = None
        self._child: Ffmpeg | None = None
        self._last_failure, self._channels = "", 0

    def show(self, timed: TimedFrame) -> None:
        self._playout.put(timed)
        if self._thread is None:
            self._channels = timed.sound[1].shape[1] if timed.sound and self._target.carries_sound else 0
            self._thread = threading.Thread(target=self._work, args=(_playable(timed.format),), daemon=True)
            self._thread.start()

    def _work(self, video: VideoFormat) -> None:
        while not self._playout.closed:
            try:
                failure = self._run_ffmpeg(video)
            except MdcError as error:
                failure = str(error)
            if failure and not self._playout.closed:
                if failure != self._last_failure:
                    message = f"cannot forward to {self._target}: {failure}; still trying"
                    warnings.warn(message, MdcWarning, stacklevel=1)
                self._last_failure = failure
                time.sleep(_REOPEN_SECONDS)

    def _run_ffmpeg(self, video: VideoFormat) -> str | None:
        """Returns the cause of a failure. A listener to which no player came has not failed."""
        arguments = [
            *_INPUT,
            *_encoder_arguments(video),
            *_AAC * bool(self._channels),
            *self._target.muxer_arguments,
        ]
        with Ffmpeg(arguments, stdin=subprocess.PIPE, program=self._target.program) as child:
            self._child = child
            with contextlib.suppress(BrokenPipeError), child.stdin:
                child.write(matroska.header(video, self._channels))
                # The demuxer reads on to the first cluster, so give it an empty one.
                child.write(matroska.empty_cluster())
                while not (_OPENED in child.log or child.has_exited):
                    if self._playout.closed:
                        return None
                    time.sleep(_POLL_SECONDS)
                if not child.has_exited:
                    self._feed(child, video)
            with child.watched():
                failure = child.finish()
        timed_out = _OPENED not in child.log and any("timed out" in error for error in child.errors)
        return None if self._target.listens and timed_out else failure or "FFmpeg exited early"

    def _feed(self, child: Ffmpeg, video: VideoFormat) -> None:
        self._playout.skip_backlog()
        start = None
        for timed in self._playout:
            start = timed.seconds if start is None else start
            with child.watched():
                child.write(matroska.block_prefix(matroska.VIDEO, timed.seconds - start, video.frame_bytes))
                for plane in converted(timed.frame, timed.format, video):
                    child.write(np.ascontiguousarray(plane).data)
                if self._channels and timed.sound:
                    first = round((timed.sound[0] - start) * SAMPLE_RATE)
                    child.write(matroska.sound_block(max(first, 0), timed.sound[1][max(-first, 0) :]))

    def close(self) -> None:
        """Send the frames that wait, unless the player is too slow to take them."""
        backlog = self._playout.close()
        try:
            if self._thread:
                self._thread.join(backlog + _FLUSH_SECONDS)
        finally:
            if self._child:
                self._child.close()
