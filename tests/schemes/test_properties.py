"""What a fair comparison needs of every video scheme."""

import dataclasses
import functools
import itertools

import numpy as np
import pytest

import mdcvideo
from mdcvideo import SettingsError, VideoFormat
from mdcvideo.rate.parity import parity_ratio
from mdcvideo.schemes.options import Options
from mdcvideo.schemes.registry import VIDEO_SCHEMES, scheme_named
from mdcvideo.spelling import canonical
from mdcvideo.stream.codestreams import FIRST_CODESTREAM
from mdcvideo.stream.files import StoredStream
from tests.clips import decoded, joined, moving, packets_of, quality, same_frames

every_scheme = pytest.mark.parametrize("scheme", VIDEO_SCHEMES)
SOURCE, KBPS = moving(VideoFormat(80, 64), 35, noise=2), 160
FLAGS = {
    "preset": ["fast", "slow"],
    "filter": ["haar", "5/3"],
    "levels": [2],
    "key_interval": [4],
    "redundancy": [0.8],
    "loss": [0.3],
    "fec": ["auto", "equal", "off"],
    "cbr": [True],
    "descriptions": [1, 2, 3],
}


@functools.cache
def encoded(scheme, **options):
    return mdcvideo.encode(SOURCE, scheme=scheme, **{"bitrate": KBPS} | options)


@every_scheme
def test_more_rate_is_never_worse(scheme):
    rates = np.geomspace(60, 400, 12).round()
    streams = [encoded(scheme, bitrate=kbps).data for kbps in rates]
    assert min(np.diff([quality(SOURCE, data) for data in streams])) > 0
    # A side soon stops gaining, as most of its error is in what it lacks. Layered parity is planned for the
    # mean over all losses, so there one side may give way to the centre.
    slack = 0.5 if scheme in ("tunable", "live") else 0.1
    assert min(np.diff([quality(SOURCE, data[0]) for data in streams])) > -slack


def contents(data):
    """What a stream amounts to, apart from the settings that its header and its id record."""
    with StoredStream(data) as stream:
        gops = [stream.codestreams(gop) for gop in range(stream.gops)]
        coded = [{number: each for number, each in gop.items() if number >= FIRST_CODESTREAM} for gop in gops]
        rows = [(each.description, each.payload) for each in stream if each.layered or each.is_parity]
    return (
        coded,
        rows,
        [[plane.tobytes() for frame in decoded(each) for plane in frame] for each in (data, data[0])],
    )


def other_values(field, current):
    """Some values of a `--set` key, by the text that `mdc schemes` shows for it."""
    text = field.metadata["allowed"].text
    if " to " in text and "the width" not in text:
        low, high = (float(word) for word in text.split(",")[0].split("|")[-1].split(" to "))
        step = max(abs(current), 1) if isinstance(current, int | float) else (high - low) / 8
        base = current if isinstance(current, int | float) else low
        return [min(max(round(value), low), high) for value in (base + min(step, 40), base - step / 2)]
    return [word.strip() for word in text.replace(" to the width", "").split("|")]


def changes(scheme):
    """Each flag and `--set` key of a scheme, with options that give it other values than its default."""
    resolved = scheme_named(scheme).resolved(Options(scheme=scheme, bitrate=KBPS))
    for flag, values in FLAGS.items():
        yield flag, [{flag: value} for value in values if value != resolved.get(flag, "off")]
    for field in dataclasses.fields(scheme_named(scheme).settings):
        key = canonical(field.name)
        current, parse = resolved["set"].get(key), field.metadata["allowed"].parse
        yield (
            key,
            [{"set": {key: each}} for each in other_values(field, current) if parse(each, key) != current],
        )


@every_scheme
def test_each_setting_that_it_accepts_changes_its_stream(scheme):
    usual, inert = contents(encoded(scheme).data), []
    for name, choices in changes(scheme):
        outcomes = []
        for options in choices:
            try:
                data = mdcvideo.encode(SOURCE, scheme=scheme, bitrate=KBPS, **options).data
            except SettingsError:
                continue
            outcomes.append(contents(data) != usual)
            if outcomes[-1]:
                break
        inert += [name] if outcomes and not any(outcomes) else []
    assert inert == []


@every_scheme
@pytest.mark.parametrize("interval", [8, 16])
def test_it_takes_a_key_interval_and_reports_it(scheme, interval):
    assert mdcvideo.info(encoded(scheme, key_interval=interval).data).key_interval == interval


@pytest.mark.parametrize("scheme", [name for name in VIDEO_SCHEMES if name != "live"])
def test_equal_parity_keeps_the_rate_and_makes_up_for_a_lost_packet(scheme):
    made = encoded(scheme, loss=0.2, fec="equal", mtu=200)
    packets = packets_of(*made.data)
    assert 0.97 * KBPS <= sum(made.kbps.values()) <= 1.01 * KBPS
    assert max(packet.size for packet in packets) <= 200
    parity = sum(packet.size for packet in packets if packet.is_parity)
    assert parity / (sum(made.sizes.values()) - parity) == pytest.approx(parity_ratio(0.2), rel=0.1)
    blocks = itertools.groupby(sorted(each for each in packets if each.symbol), lambda each: each[1:3])
    lost = {next(own) for _, own in blocks}
    assert lost and same_frames(
        decoded(joined(each for each in packets if each not in lost)), decoded(made.data)
    )
