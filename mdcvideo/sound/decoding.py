"""Sound from whichever packets arrived. Opus frames are numbered, so a loss never shifts what follows."""

from __future__ import annotations

import contextlib

import numpy as np

from mdcvideo.media.soundtrack import Samples, Soundtrack, silence
from mdcvideo.sound.opus import OpusDecoder
from mdcvideo.stream.bits import Malformed
from mdcvideo.stream.packet import Packet
from mdcvideo.stream.sound import FRAME_SAMPLES, PRE_SKIP, SoundQueue, frames_for, unpack_sound
from mdcvideo.stream.stored_sound import StoredSound

_PRE_ROLL = 4
"""The frames that are decoded before a place to start at, as RFC 7845 advises."""
_MAX_AHEAD = 30_000
"""Frames are kept for up to ten minutes ahead."""


class SoundDecoder:
    def __init__(self, channels: int) -> None:
        self.channels, self._opus = channels, OpusDecoder(channels)
        self._frames: dict[int, bytes] = {}
        self.next_frame = self.highest_frame = 0
        self.concealed = 0
        """A count of Opus frames."""
        self.position = 0
        """The number of the next sample to be read."""
        self._decoded = silence(0, channels)
        """The end of what was decoded."""

    def add(self, packet: Packet) -> None:
        with contextlib.suppress(Malformed):
            for number, frame in enumerate(unpack_sound(packet)[1], packet.number):
                if self.next_frame <= number < self.next_frame + _MAX_AHEAD:
                    self._frames.setdefault(number, frame)
                    self.highest_frame = max(self.highest_frame, number)

    def seek(self, sample: int) -> None:
        """Go forward to a sample."""
        self.position = max(sample, self.position)
        if (first := frames_for(self.position) - 1 - _PRE_ROLL) > self.next_frame:
            self._frames = {number: frame for number, frame in self._frames.items() if number >= first}
            self.next_frame, self._decoded = first, silence(0, self.channels)

    def read(self, until: int, overdue: float = np.inf) -> Samples:
        """The samples up to `until`, or else up to a missing frame that is not before number `overdue`."""
        parts = [self._decoded]
        while self.next_frame < frames_for(until):
            frame = self._frames.pop(self.next_frame, None)
            if frame is None and self.next_frame >= overdue:
                break
            parts.append(self._opus.decode(frame))
            self.concealed += frame is None
            self.next_frame += 1
        decoded = np.concatenate(parts)
        first = self.next_frame * FRAME_SAMPLES - PRE_SKIP - len(decoded)
        unread = decoded[self.position - first :]
        samples, self._decoded = np.split(unread, [max(until - self.position, 0)])
        self.position += len(samples)
        return samples


class StoredSoundtrack(Soundtrack):
    """A stored stream's sound, from sample `start` on."""

    def __init__(self, sound: StoredSound, start: int) -> None:
        self.channels, self._start = sound.channels, start
        self._decoder = SoundDecoder(sound.channels)
        self._decoder.seek(start)
        self._queue = SoundQueue(sound.since(self._decoder.next_frame))

    def read(self, until: int, final: bool = False) -> Samples:
        for packet in self._queue.before(frames_for(self._start + until)):
            self._decoder.add(packet)
        return self._decoder.read(self._start + until)
