"""The feedback channel: a Wyner-Ziv decoder requests syndromes from a real sender, on loopback."""

import itertools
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
from mdcvideo.stream.packet import ENVELOPE_BYTES, Packet
from mdcvideo.transport import feedback
from mdcvideo.transport.datagrams import framing_bytes
from mdcvideo.transport.udp import Sockets
from tests.schemes.distributed.footage import SMALL, coded, panning, psnrs
from tests.transport.relay import Eavesdropper

pytestmark = pytest.mark.filterwarnings("ignore::mdcvideo.MdcWarning")

FAST, KBPS = replace(SMALL, fps=Fraction(60)), 400
# Side information cannot predict noise, so the decoder has to request many syndrome bits.
_NOISE = np.random.default_rng(0).integers(0, 24, (21, 64, 96), np.uint8)
FRAMES = [(frame[0] + noise, *frame[1:]) for frame, noise in zip(panning(count=21), _NOISE, strict=True)]


@pytest.fixture(scope="module", autouse=True)
def stored_psnr():
    """The PSNR of the same encode to a file. It also compiles the kernels before any timeout can start."""
    return psnrs(FRAMES, coded(FRAMES, "hdvc", FAST, bitrate=KBPS).data).mean()


def live(scheme="hdvc", key=None):
    """Send FRAMES over loopback; return the received PSNR and the kbit/s of the packets."""
    with ThreadPoolExecutor(1) as threads, mdcvideo.receive(0, key=key, wait=60, latency=2000) as receiver:
        received = threads.submit(list, receiver)
        sent = mdcvideo.send(FRAMES, receiver.addresses, key=key, format=FAST, scheme=scheme, bitrate=KBPS)
        pairs = zip(FRAMES, received.result(), strict=True)
    errors = [((one[0] - other[0].astype(float)) ** 2).mean() for one, other in pairs]
    # The scheme holds the rate of its packets. Most are small here, so their datagrams are markedly longer.
    growth = framing_bytes(key) - ENVELOPE_BYTES
    size = sum(each.bytes - growth * each.packets for each in sent.descriptions.values())
    return np.mean(10 * np.log10(255**2 / np.array(errors))), size / 125 / (len(FRAMES) / FAST.fps)


def drop_datagrams(monkeypatch, rule):
    """Lose each packet for which `rule(its symbol, the count of packets so far)` is true."""
    send, count, eavesdropper = Sockets.send, itertools.count(), Eavesdropper()

    def lossy(self, path, datagram, to):
        if not ((packet := eavesdropper.packet(datagram)) and rule(packet.symbol, next(count))):
            send(self, path, datagram, to)

    monkeypatch.setattr(Sockets, "send", lossy)


def test_live_feedback_matches_the_stored_quality_within_the_rate(stored_psnr):
    quality, kbps = live(key=b"sixteen bytes and more")
    assert quality > stored_psnr - 0.7
    assert 0.8 * KBPS < kbps < 1.03 * KBPS


def test_lost_requests_and_responses_are_retried(stored_psnr, monkeypatch):
    drop_datagrams(monkeypatch, lambda symbol, count: symbol and count % 41 == 0)
    assert live()[0] > stored_psnr - 0.7


@pytest.mark.parametrize("scheme", ["hdvc", "mddvc"])
def test_with_no_return_path_the_side_information_is_shown(scheme, monkeypatch):
    answered, kbps = live(scheme)
    monkeypatch.setattr(feedback, "_TIMEOUTS", (0.01, 0.01))
    monkeypatch.setattr(feedback, "_LINGER_SECONDS", 0.1)
    drop_datagrams(monkeypatch, lambda symbol, _: symbol == feedback.REQUEST)
    unanswered, unanswered_kbps = live(scheme)
    assert 25 < unanswered < answered
    assert unanswered_kbps < 0.8 * kbps


def test_greedy_or_malformed_requests_cannot_exceed_the_rate():
    options = Options.parse({"scheme": "hdvc", "bitrate": KBPS, "mtu": 128})
    clip = ArrayClip(FRAMES, FAST)
    (_, packets), responder = scheme_named("hdvc").encode_with_feedback(clip, options, Pool(1))
    spent, random = sum(packet.size for packet in packets), np.random.default_rng(1)
    request = Packet(responder.stream, 0, 0, 0, 1, b"", feedback.RESPONSE)
    greedy = b"".join(varints(number) for _ in range(16) for number in (1, 1, 396, 0, 408))
    responses = [responder.respond(request._replace(payload=greedy)) for _ in range(2000)]
    assert responses[0].payload and not responses[-1].payload
    assert max(response.size for response in responses) <= 128
    assert (
        spent + sum(response.size for response in responses if response.payload) < 1.01 * 125 * KBPS * 21 / 60
    )
    with pytest.raises(Malformed):
        responder.respond(request._replace(gop=1, payload=b"\xff" * 9))
    for _ in range(200):
        responder.respond(request._replace(gop=1, payload=bytes(random.integers(0, 4, 20, np.uint8))))
