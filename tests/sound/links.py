"""A live link in virtual time that carries a tone too."""

import itertools

from mdcvideo.media.soundtrack import TimedSoundtrack
from mdcvideo.schemes.live.scheme import LIVE
from mdcvideo.schemes.options import Options
from mdcvideo.sound.encoding import SoundEncoder, SoundRate
from mdcvideo.sound.receiving import RunSound
from mdcvideo.transport.live_sender import LiveSender
from tests.sound.samples import RATE, SoundingClip
from tests.transport.links import Trial

_SOUND = SoundRate.parse(32, 1200)
_LONGEST_FRAMES = 400


class SoundTrial(Trial):
    def start_sender(self):
        header, kbps = LIVE.header(self.format, None, self.path_count), _SOUND.kbps(5)
        options = Options(scheme="live", bitrate=self.kbps - self.path_count * kbps)
        self.link.sender = LiveSender(header, self.path_count, self.key, options, channels=1, sound_kbps=kbps)
        track = SoundingClip(self.frames[:1] * _LONGEST_FRAMES, self.format).soundtrack()
        self.encoder = SoundEncoder(track, self.format.fps, _SOUND, self.path_count)
        self.payloads = {}
        """What was sent, by the number of its first Opus frame."""
        self.start = self.clock.now + 0.1
        self.link.film(self._with_sound(itertools.cycle(self.frames)), self.start, 0.005)

    def _with_sound(self, frames):
        for count, frame in enumerate(frames, 1):
            self.encoder.advance(count)
            for packet in self.encoder.packets_before():
                self.payloads[packet.number] = packet.payload
                self.link._send(self.link.sender.send_sound(self.clock.now, packet))
            yield frame

    def heard(self):
        """All the sound so far."""
        fps, packets = self.format.fps, self.link.receiver.buffer.sound.take()
        track = TimedSoundtrack(1, fps)
        run, count = RunSound(1, fps, 0, self.latency, track), int(self.clock.now * fps)
        for frame in range(count):
            run.advance([] if frame else packets, int(frame * RATE / fps))
        run.finish([])
        return track.read(int(count * RATE / fps), final=True)
