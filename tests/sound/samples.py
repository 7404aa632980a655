"""Clips with a tone, or with flashes and beeps that coincide; and where FFmpeg finds those in a file."""

import re
import warnings

import numpy as np

from mdcvideo import MdcWarning
from mdcvideo.media.arrays import ArrayClip
from mdcvideo.media.soundtrack import TimedSoundtrack
from tests.media.samples import ffmpeg

RATE, PITCH = 48_000, 440
TONE_LEVEL = 0.25 * 32768 / 2**0.5
BEEP_SECONDS = 0.2
IN_STEP = 0.04
"""In seconds."""


def quietly():
    return warnings.catch_warnings(action="ignore", category=MdcWarning)


class SoundingClip(ArrayClip):
    """Frames with a tone, whose pitch in each further channel is half as high again."""

    def __init__(self, frames, format, channels=1):
        super().__init__(frames, format)
        times = np.arange(int(len(frames) * RATE / format.fps))[:, None] / RATE
        self._samples = (8192 * np.sin(2 * np.pi * PITCH * 1.5 ** np.arange(channels) * times)).astype(
            np.int16
        )

    def soundtrack(self, live=False):
        track = TimedSoundtrack(self._samples.shape[1], self.format.fps)
        track.add(0, self._samples)
        return track


def _lavfi(graph):
    return f"-f lavfi -i {graph}"


def tone_clip(path, seconds=2, fps="25", size="64x48", layout="mono"):
    video = _lavfi(f"testsrc2=s={size}:r={fps}:d={seconds},noise=alls=30:allf=t")
    sound = _lavfi(f"aevalsrc=0.25*sin(2*PI*{PITCH}*t):s=44100:c={layout}:d={seconds}")
    ffmpeg(video, sound, "-c:v ffv1 -c:a flac -sample_fmt s16", path)
    return path


def flash_clip(path, seconds=4, fps="25", layout="mono", sound_filter="anull", codecs="-c:v ffv1 -c:a flac"):
    """White, and beeping, for 0.2 s from the first frame of each second but the first."""
    lit = f"gte(T,1)*lt(mod(T,1),{BEEP_SECONDS})"
    video = _lavfi(f"color=s=32x32:r={fps}:d={seconds},geq='16+200*{lit}':128:128")
    heard = lit.replace("T", f"(floor(t*{fps})/({fps}))")
    sound = _lavfi(f"aevalsrc='0.25*sin(2*PI*{PITCH}*t)*{heard}':s=44100:c={layout}:d={seconds}")
    ffmpeg(video, sound, f"-af {sound_filter} {codecs}", path)
    return path


def sound_of(path):
    """The first channel, with any late start or gap filled by silence."""
    filters = "pan=mono|c0=c0,aresample=48000:async=1:min_hard_comp=0.002:first_pts=0"
    return np.frombuffer(ffmpeg("-copyts -i", path, f"-af {filters} -f s16le -"), "<i2")


def _onsets(times, active, pause):
    """The times at which `active` becomes true, after at least this long a pause."""
    times = np.asarray(times)[active]
    return times[np.diff(times, prepend=-np.inf) > pause]


def beeps(samples):
    return _onsets(np.arange(len(samples)) / RATE, np.abs(samples.astype(int)) > 3000, 0.4)


def flashes(path):
    log = ffmpeg("-copyts -i", path, "-an -vf showinfo -f null -", log=True)
    times, means = np.array(re.findall(r"pts_time:(\S+) .* mean:\[(\d+)", log), float).T
    return _onsets(times, means > 116, 0.6)


def offsets(path):
    """For each beep in a file, how long after the nearest flash it comes."""
    seen = flashes(path)
    return np.array([time - seen[np.abs(seen - time).argmin()] for time in beeps(sound_of(path))])


def tone_levels(samples, window=RATE // 20):
    """The RMS of the tone's pitch in each window, relative to the source's."""
    windows = samples[: len(samples) // window * window].reshape(-1, window)
    wave = np.exp(2j * np.pi * PITCH * np.arange(window) / RATE)
    return np.abs(windows @ wave) / window * 2**0.5 / TONE_LEVEL
