"""Codes a clip's sound as its frames are read, into packets for every description."""

from __future__ import annotations

import contextlib
import warnings
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction

import numpy as np

from mdcvideo.errors import MdcWarning, MediaError, SettingsError
from mdcvideo.media.clip import Clip
from mdcvideo.media.format import Frame
from mdcvideo.media.soundtrack import Samples, Soundtrack, sample_at, silence
from mdcvideo.spelling import parse_bitrate
from mdcvideo.stream.packet import Packet
from mdcvideo.stream.sound import (
    FRAME_SAMPLES,
    FRAME_SECONDS,
    MAX_OPUS_FRAMES,
    MIN_FPS,
    frames_for,
    sound_packet,
)

MIN_KBPS, MAX_KBPS = 6, 256
_PACKET_FRAMES = 2
_FRAMING_BYTES, _MOST_FRAMING_BYTES = 20, 26
"""What a packet adds to its Opus frames. That grows from 16 bytes as the clip goes on."""


@dataclass(frozen=True)
class SoundRate:
    """What `--audio` comes to."""

    frame_bytes: int
    packet_frames: int

    @classmethod
    def parse(cls, audio: float | str | None, mtu: int) -> SoundRate | None:
        if audio is None:
            return None
        kbps = parse_bitrate(audio, "--audio")
        if not MIN_KBPS <= kbps <= MAX_KBPS:
            raise SettingsError(f"--audio {audio} is outside {MIN_KBPS} to {MAX_KBPS} kbit/s")
        frame_bytes = int(kbps * 125 * FRAME_SECONDS)
        if frame_bytes > (room := mtu - _MOST_FRAMING_BYTES):
            most = int(room / 125 / FRAME_SECONDS)
            raise SettingsError(
                f"--audio {audio} does not fit the packets; give at most {most}, or more --mtu"
            )
        return cls(frame_bytes, min(room // frame_bytes, _PACKET_FRAMES))

    def kbps(self, envelope: int = 0) -> float:
        """Of one description's packets, if each takes `envelope` more bytes than in a file."""
        return (self.frame_bytes + (_FRAMING_BYTES + envelope) / self.packet_frames) / 125 / FRAME_SECONDS


@contextlib.contextmanager
def rate_beside_sound(bitrate: float | None, sound_kbps: float) -> Iterator[float | None]:
    """Yield what `--bitrate` leaves for the video. If a scheme finds it too low, say what took the rest."""
    if not (bitrate and sound_kbps):
        yield bitrate
        return
    taken = f"the sound, a copy in each description, takes {sound_kbps:.1f} kbit/s"
    if bitrate <= sound_kbps:
        raise SettingsError(f"--bitrate {bitrate:g} leaves nothing for the video: {taken}")
    try:
        yield bitrate - sound_kbps
    except SettingsError as error:
        if not str(error).startswith("--bitrate"):
            raise
        raise SettingsError(f"{error}\nThose rates are the video's alone: {taken} more.") from None


class SoundEncoder:
    def __init__(self, track: Soundtrack, fps: Fraction, rate: SoundRate, descriptions: int) -> None:
        from mdcvideo.sound.opus import OpusEncoder

        self._track, self._fps, self.rate, self.channels = track, fps, rate, track.channels
        self._encoder = OpusEncoder(track.channels, rate.frame_bytes)
        self._uncoded = silence(0, track.channels)
        self._unpacked: list[list[bytes]] = [[] for _ in range(descriptions)]
        self._packets: deque[Packet] = deque()
        self._frames = self._coded = 0
        self._finished = False

    def advance(self, frames: int) -> None:
        """Code the sound of the video's first frames, as far as it has come."""
        if frames > self._frames and not self._finished:
            self._frames = frames
            self._code(self._track.read(sample_at(frames, self._fps)))

    def finish(self) -> None:
        """Code the rest, for a video that has no more frames."""
        if self._finished:
            return
        self._finished, end = True, sample_at(self._frames, self._fps)
        self._code(self._track.read(end, final=True))
        self._code(silence(frames_for(end) * FRAME_SAMPLES - end, self.channels))
        for description, frames in enumerate(self._unpacked):
            if frames:
                self._pack(description)

    def packets_before(self, frame: float = MAX_OPUS_FRAMES) -> Iterator[Packet]:
        """The packets that are ready, and start before this Opus frame."""
        while self._packets and self._packets[0].number < frame:
            yield self._packets.popleft()

    def _code(self, samples: Samples) -> None:
        self._uncoded = np.concatenate([self._uncoded, samples])
        while len(self._uncoded) >= FRAME_SAMPLES:
            if self._coded == MAX_OPUS_FRAMES:
                raise MediaError("the sound is over the limit of 62 days")
            coded = self._encoder.encode(self._uncoded[:FRAME_SAMPLES])
            self._uncoded = self._uncoded[FRAME_SAMPLES:]
            self._coded += 1
            for description, frames in enumerate(self._unpacked):
                frames.append(coded)
                # The descriptions' packets are staggered, so that losing one of each leaves a shorter hole.
                if (self._coded + description) % self.rate.packet_frames == 0:
                    self._pack(description)

    def _pack(self, description: int) -> None:
        frames = self._unpacked[description]
        self._packets.append(sound_packet(description, self._coded - len(frames), self.channels, frames))
        frames.clear()


class SoundedClip(Clip):
    """A clip whose sound is coded while its frames are read for the first time."""

    def __init__(self, clip: Clip, encoder: SoundEncoder) -> None:
        self._clip, self._encoder = clip, encoder
        self.name, self.format, self.frame_count = clip.name, clip.format, clip.frame_count
        self.rereadable = clip.rereadable

    def __iter__(self) -> Iterator[Frame]:
        for count, frame in enumerate(self._clip, 1):
            self._encoder.advance(count)
            if count == self.frame_count:
                self._encoder.finish()
            yield frame
        self._encoder.finish()


def sound_encoder(
    clip: Clip, rate: SoundRate | None, descriptions: int, live: bool = False
) -> SoundEncoder | None:
    """None if no sound is asked for, or the clip has none. `live` is as for `Clip.soundtrack`."""
    if rate is None:
        return None
    if clip.format.fps < MIN_FPS:
        raise SettingsError(f"--audio needs a frame a minute or more, and {clip.name} has fewer")
    if (track := clip.soundtrack(live)) is None:
        warnings.warn(f"{clip.name} has no sound, so --audio is ignored", MdcWarning, stacklevel=3)
        return None
    return SoundEncoder(track, clip.format.fps, rate, descriptions)
