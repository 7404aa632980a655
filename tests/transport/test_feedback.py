"""A decoder that asks a real sender for its syndromes, on loopback."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import mdcvideo
from mdcvideo.jit.pool import Pool
from mdcvideo.media.arrays import ArrayClip
from mdcvideo.schemes.options import Options
from mdcvideo.schemes.registry import scheme_named
from mdcvideo.stream.bits import Malformed, varints
from mdcvideo.stream.packet import Packet, parse
from mdcvideo.transport import feedback
from mdcvideo.transport.udp import Sockets
from tests.schemes.distributed.footage import SMALL, coded, panning, psnrs

pytestmark = pytest.mark.filterwarnings("ignore::mdcvideo.MdcWarning")

FAST, KBPS = replace(SMALL, fps=Fraction(60)), 400
# Noise, which no side information foresees, leaves the syndromes much to do.
_NOISE = np.random.default_rng(0).integers(0, 24, (21, 64, 96), np.uint8)
FRAMES = [(frame[0] + noise, *frame[1:]) for frame, noise in zip(panning(count=21), _NOISE, strict=True)]


@pytest.fixture(scope="module", autouse=True)
def from_a_file():
    """It also has the kernels compiled before any deadline runs."""
    return psnrs(FRAMES, coded(FRAMES, "hdvc", FAST, bitrate=KBPS).data).mean()


def live(scheme="hdvc", key=None):
    """The PSNR received, and the kbit/s sent."""
    with ThreadPoolExecutor(1) as threads, mdcvideo.receive(0, key=key, wait=60, latency=2000) as receiver:
        received = threads.submit(list, receiver)
        sent = mdcvideo.send(FRAMES, receiver.addresses, key=key, format=FAST, scheme=scheme, bitrate=KBPS)
        pairs = zip(FRAMES, received.result(), strict=True)
    errors = [((one[0] - other[0].astype(float)) ** 2).mean() for one, other in pairs]
    size = sum(each.bytes for each in sent.descriptions.values())
    return np.mean(10 * np.log10(255**2 / np.array(errors))), size / 125 / (len(FRAMES) / FAST.fps)


def dropping(monkeypatch, rule):
    send, count = Sockets.send, iter(range(1 << 30))

    def lossy(self, path, datagram, to):
        if not rule(parse(datagram)[0].symbol, next(count)):
            send(self, path, datagram, to)

    monkeypatch.setattr(Sockets, "send", lossy)


def test_the_exchange_is_real_and_its_answers_are_within_the_rate(from_a_file):
    quality, kbps = live(key=b"sixteen bytes and more")
    assert quality > from_a_file - 0.7
    assert 0.8 * KBPS < kbps < 1.03 * KBPS


def test_lost_questions_and_answers_are_made_up_for(from_a_file, monkeypatch):
    dropping(monkeypatch, lambda symbol, count: symbol and count % 41 == 0)
    assert live()[0] > from_a_file - 0.7


@pytest.mark.parametrize("scheme", ["hdvc", "mddvc"])
def test_with_no_way_back_the_side_information_is_shown(scheme, monkeypatch):
    answered, kbps = live(scheme)
    monkeypatch.setattr(feedback, "_WAITS", (0.01, 0.01))
    monkeypatch.setattr(feedback, "_LINGER_SECONDS", 0.1)
    dropping(monkeypatch, lambda symbol, _: symbol == feedback.QUESTION)
    unanswered, less = live(scheme)
    assert 25 < unanswered < answered
    assert less < 0.8 * kbps


def test_no_questions_get_more_than_the_rate_allows():
    options = Options.parse({"scheme": "hdvc", "bitrate": KBPS, "mtu": 128})
    (_, packets), responder = scheme_named("hdvc").encode_with_feedback(
        ArrayClip(FRAMES, FAST), options, Pool(1)
    )
    spent, random = sum(packet.size for packet in packets), np.random.default_rng(1)
    question = Packet(responder.stream, 0, 0, 0, 1, b"", feedback.ANSWER)
    greedy = b"".join(varints(number) for length in range(16) for number in (1, 1, 396, 0, 408))
    answers = [responder.respond(question._replace(payload=greedy)) for _ in range(2000)]
    assert answers[0].payload and not answers[-1].payload
    assert max(answer.size for answer in answers) <= 128
    assert spent + sum(answer.size for answer in answers if answer.payload) < 1.01 * 125 * KBPS * 21 / 60
    with pytest.raises(Malformed):
        responder.respond(question._replace(gop=1, payload=b"\xff" * 9))
    for _ in range(200):
        responder.respond(question._replace(gop=1, payload=bytes(random.integers(0, 4, 20, np.uint8))))
