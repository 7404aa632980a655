import json
import math

import numpy as np
import pytest
from click.testing import CliRunner

import mdcvideo
from mdcvideo.channel import radio
from mdcvideo.channel.bch import LENGTH, bch, library_code
from mdcvideo.channel.loss import Channel
from mdcvideo.channel.noise import Markov, Rayleigh, jakes
from mdcvideo.cli.channel import command
from mdcvideo.errors import MdcWarning, SettingsError
from mdcvideo.stream.codestreams import FIRST_CODESTREAM
from mdcvideo.stream.depacketiser import chunks_of
from mdcvideo.stream.files import StoredStream
from tests.clips import psnrs
from tests.scenes import FORMAT, panning

LIMITS = {64: 10, 78: 7, 50: 13}


def with_errors(words, count, rng):
    errors = rng.permuted(np.broadcast_to(np.arange(LENGTH) < count, words.shape), axis=1)
    return words ^ errors


@pytest.mark.parametrize(("size", "limit"), LIMITS.items())
def test_bch_corrects_up_to_its_limit_and_no_further(size, limit):
    code, rng = bch(size), np.random.default_rng(size)
    messages = rng.integers(0, 2, (200, size), np.uint8)
    words = code.encode(messages)
    for count in range(limit + 1):
        decoded, failed = code.decode(with_errors(words, count, rng))
        assert (decoded == messages).all() and not failed.any()
    decoded, failed = code.decode(with_errors(words, limit + 1, rng))
    assert (decoded == messages).all(axis=1).mean() < 0.03 and failed.all()


@pytest.mark.parametrize(("size", "limit"), LIMITS.items())
def test_bch_agrees_with_the_library(size, limit):
    rng = np.random.default_rng(size)
    messages = rng.integers(0, 2, (3, size), np.uint8)
    words = bch(size).encode(messages)
    assert (words == library_code(size).encode(messages)).all()
    damaged = np.concatenate([with_errors(words, count, rng) for count in (limit, limit + 1, 40)])
    (decoded, failed), (expected, errors) = (
        bch(size).decode(damaged),
        library_code(size).decode(damaged, return_errors=True),
    )
    assert (decoded == expected).all() and (failed == (errors < 0)).all()


def test_markov_has_its_stationary_error_rate_and_its_dwell_times():
    frames, bits = 20_000, 50
    times = (np.arange(frames * bits) + 0.5) / bits / 10
    flips = Markov(good=0.001, bad=0.1, p1=0.1, p2=0.3).noise(1, 0, 10)(times)
    assert flips.mean() == pytest.approx(0.75 * 0.001 + 0.25 * 0.1, rel=0.08)
    states = Markov(good=0, bad=1, p1=0.1, p2=0.3).noise(1, 0, 10)(times).reshape(frames, bits)
    assert (states == states[:, :1]).all()
    bad = states[:, 0]
    assert bad[1:][~bad[:-1]].mean() == pytest.approx(0.1, rel=0.08)
    assert (~bad[1:])[bad[:-1]].mean() == pytest.approx(0.3, rel=0.08)


def test_markov_starts_in_its_stationary_distribution_unless_told_to_start_good():
    def bad_starts(start):
        model = Markov(good=0, bad=1, p1=0.1, p2=0.3, start=start)
        return np.mean([model.noise(seed, 0, 10)(np.array([0.05])) for seed in range(400)])

    assert bad_starts("random") == pytest.approx(0.25, abs=0.06)
    assert bad_starts("good") == 0


@pytest.mark.parametrize("snr", [0, 10, 20])
def test_rayleigh_has_the_error_rate_of_bpsk_under_fading(snr):
    flips = Rayleigh(snr=snr, doppler=50).noise(2, 0, 10)(np.arange(1_000_000) / 25_000)
    ratio = 10 ** (snr / 10)
    assert flips.mean() == pytest.approx((1 - math.sqrt(ratio / (1 + ratio))) / 2, rel=0.1)


def test_jakes_fading_is_correlated_as_the_bessel_function():
    gains = jakes(10, np.random.default_rng(3))(np.arange(200_000) / 1000)
    for lag, bessel in ((0, 1), (16, 0.763), (38, 0.009), (61, -0.403)):
        correlation = np.mean(gains[lag:] * gains[: len(gains) - lag].conj())
        assert correlation.real == pytest.approx(bessel, abs=0.03)


def test_the_interleaver_spreads_a_burst_over_the_codewords_of_its_block():
    sent, flips = np.ones((20, LENGTH), bool), np.arange(20 * LENGTH) < 30
    assert radio.interleaved(flips, sent, np.arange(20) // 10).sum(axis=1).tolist() == [3] * 10 + [0] * 10
    assert radio.interleaved(flips, sent, np.arange(20)).sum(axis=1).tolist() == [30] + [0] * 19


@pytest.fixture(scope="module")
def sliced():
    frames = panning(60)
    options = {"bitrate": 60, "set": {"slice": 2, "segment": 2}}
    return frames, mdcvideo.encode(frames, format=FORMAT, scheme="pursuit", **options).data


def packets_of(data):
    with StoredStream(data) as stream:
        return list(stream)


def steady(data, rate, **settings):
    return mdcvideo.transmit(data, model="markov", set={"good": rate, "bad": rate, **settings})


def test_packet_loss_and_rate_match_the_codes(sliced):
    data, rate = sliced[1], 0.03
    result, expected, bits = steady(data, rate, vital=78), [], 0
    for packet in packets_of(data):
        whole, rest = divmod(8 * packet.size, 78)
        lengths = [LENGTH] * whole + [rest + LENGTH - 78] * bool(rest)
        intact = (sum(math.comb(n, e) * rate**e * (1 - rate) ** (n - e) for e in range(8)) for n in lengths)
        expected.append(1 - math.prod(intact))
        bits += sum(lengths)
    assert result.loss == pytest.approx(np.mean(expected), abs=0.08)
    assert sum(path.air_kbps for path in result.descriptions.values()) == pytest.approx(bits / 2000)
    with StoredStream(data) as stream:
        channel = Channel.parse(model="markov", set={"vital": 78})
        assert channel.air_bytes(stream.header, stream) == bits / 8
    assert result.descriptions["A"].bit_error_rate == pytest.approx(rate, rel=0.1)


def test_errors_within_the_limit_change_nothing(sliced):
    assert steady(sliced[1], 0.003).data == sliced[1]


def test_each_class_of_packet_has_its_own_code(sliced):
    frames, data = sliced
    arrived = steady(data, 0.02, vital=50, texture="off").data
    payloads = [packet.payload for packet in packets_of(arrived)]
    codestreams = {chunk.codestream for chunk in chunks_of(payloads)}
    heads = [packet for packet in packets_of(data) if packet.number == 0]
    assert set(heads) <= set(packets_of(arrived))
    assert not codestreams & set(range(FIRST_CODESTREAM + 2, FIRST_CODESTREAM + 6))
    with pytest.warns(MdcWarning):
        assert psnrs(frames, mdcvideo.decode(arrived))[0] == psnrs(frames, mdcvideo.decode(data))[0]


def test_a_rate_picks_the_strongest_code_that_fits(sliced):
    def kbps(**settings):
        return sum(path.air_kbps for path in steady(sliced[1], 0, **settings).descriptions.values())

    middle = kbps(texture=64)
    assert kbps(kbps=middle + 0.01) == middle
    assert kbps(kbps=middle - 0.01) == kbps(texture=78)
    with pytest.warns(MdcWarning, match="exceeded"):
        kbps(kbps=10)


def test_interleaving_helps_only_against_fast_fading(sliced, monkeypatch):
    monkeypatch.setattr(radio, "_BATCH_BYTES", 3000)

    def loss(doppler, span):
        settings = {"snr": 12, "doppler": doppler, "interleave": span}
        runs = [mdcvideo.transmit(sliced[1], model="rayleigh", set=settings, seed=n) for n in range(6)]
        return np.mean([run.loss for run in runs])

    assert loss(60, 0.1) < loss(60, 0) / 4
    assert loss(1, 0.1) > loss(1, 0) / 2 > 0


def test_any_scheme_can_take_the_channel_and_the_seed_decides():
    data = mdcvideo.encode(panning(33), format=FORMAT, bitrate=200, mtu=200).data
    first, again, other = (
        mdcvideo.transmit(data, model="rayleigh", set={"snr": 12, "doppler": 5}, seed=n) for n in (1, 1, 2)
    )
    assert first.data == again.data != other.data
    assert 0 < first.loss < 1
    assert {each for each in packets_of(first.data) if not each.damaged} < set(packets_of(data))


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ({"model": "rician"}, "none of markov, rayleigh"),
        ({"set": ["snr=3"]}, "needs a --model"),
        ({"model": "rayleigh", "set": ["dopler=3"]}, "did you mean doppler"),
        ({"model": "markov", "set": ["bad=2"]}, "outside 0 to 1"),
        ({"model": "markov", "set": ["vital=65"]}, "none of 50, 64, 78, 127"),
        ({"model": "markov", "set": ["kbps=65", "texture=50"]}, "exclude each other"),
    ],
)
def test_bad_settings_are_refused(sliced, flags, said):
    with pytest.raises(SettingsError, match=said):
        mdcvideo.transmit(sliced[1], **flags)


def test_the_command_reports_the_rate_with_parity(sliced, tmp_path):
    for letter, data in zip("AB", sliced[1], strict=True):
        (tmp_path / f"s.{letter}.mdc").write_bytes(data)
    words = [str(tmp_path / "s"), "-o", str(tmp_path / "t"), "-y", "--model", "markov", "--set", "bad=0.2"]
    path = json.loads(CliRunner().invoke(command, [*words, "--json"]).stdout)["descriptions"]["A"]
    assert 30 * 127 / 78 * 0.95 < path["air_kbps"] < 30 * 127 / 64 * 1.1
    assert f"A: {path['air_kbps']:.1f} kbit/s with parity" in CliRunner().invoke(command, words).stdout
