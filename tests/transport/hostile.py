"""A fuzzer for a live link: datagrams and reports with corrupt bodies and valid CRCs, in virtual time."""

import random

from mdcvideo import VideoFormat
from mdcvideo.transport.datagrams import Envelope, Head, Kind
from tests.fuzzing import corrupted
from tests.sound.links import SoundTrial
from tests.transport.links import Trial, path

KBPS, SECONDS = 100, 0.7
_SOUND_EVERY = 3


def _forged(datagram, salt, rng):
    head = Head.parse(datagram)
    envelope = Envelope(salt, None)
    body = envelope.open(head, datagram)
    if rng.random() < 0.15:
        return corrupted(datagram, rng)
    if rng.random() < 0.15:
        head = head._replace(
            path=rng.randrange(8), sequence=rng.choice([0, head.sequence + 50, (1 << 32) - 1])
        )
    # The picture's size is in the end of a hello, and the stream fuzzer covers that.
    kept = body[28:] if head.kind == Kind.HELLO else b""
    changed = corrupted(body[: len(body) - len(kept)], rng)
    changed = changed.ljust(28, b"\0")[:28] + kept if kept else changed
    return envelope.seal(head.kind, head.path, head.sequence, changed, head.token)


def run_link_case(seed):
    """Neither end may fail, nor the sender be made to double its rate. True if a frame was shown."""
    rng = random.Random(f"link {seed}")
    kind, kbps = (SoundTrial, 2 * KBPS) if seed % _SOUND_EVERY == 1 else (Trial, KBPS)
    trial = kind([path(200)] * 2, kbps, format=VideoFormat(24, 16))
    link, salt = trial.link, trial.link.sender._envelope.salt
    arrive, answer = link.arrive, link.answer
    there, back = rng.choice([(0, 0.1), (0, 1), (0.1, 0), (0.5, 0), (0.2, 0.2)])
    link.arrive = lambda data, number: arrive(
        _forged(data, salt, rng) if rng.random() < there else data, number
    )
    link.answer = lambda data: answer(_forged(data, salt, rng) if rng.random() < back else data)
    trial.run(SECONDS)
    assert trial.kbps_sent(0, SECONDS) < 2 * kbps
    if kind is SoundTrial and link.receiver.buffer:
        assert len(trial.heard()) == int(SECONDS * 30) * 1600
    return any(each.has_data for each in trial.shown)
