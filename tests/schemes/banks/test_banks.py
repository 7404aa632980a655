"""The filter-bank schemes and `split`, through the public API."""

from dataclasses import replace

import cv2
import numpy as np
import pytest

import mdcvideo
from mdcvideo.errors import SettingsError, StreamError
from mdcvideo.jit.pool import Pool
from mdcvideo.schemes.options import Options
from mdcvideo.schemes.registry import scheme_named
from mdcvideo.stream.files import StoredStream
from tests import clips

pytestmark = pytest.mark.filterwarnings("ignore::mdcvideo.MdcWarning")

NAMES = ["r", "md1", "md2", "md3", "4b-1mv", "4b-2mv", "split"]
FORMS = {name: {"scheme": name} for name in NAMES}
FORMS |= {f"{name} 5/3": {"scheme": name, "filter": "5/3"} for name in ("r", "md1", "md3", "split")}
FORMS["md3 still"] = {"scheme": "md3", "set": {"last-motion": False}}
FORMS["4b-2mv old"] = {"scheme": "4b-2mv", "set": {"update": "first-pixel", "side": "thesis", "overlap": 0}}
FORMS["4b-1mv 4 x 4"] = {"scheme": "4b-1mv", "set": {"smallest-block": 4, "overlap": 0}}
every_form = pytest.mark.parametrize("form", FORMS.values(), ids=FORMS)


def pan(count, rows=48, columns=64):
    """A texture that moves a pixel each frame."""
    noise = np.random.default_rng(1).normal(0, 1, (rows, columns + count))
    scene = (128 + 300 * cv2.GaussianBlur(noise, (0, 0), 2)).clip(0, 255).astype(np.uint8)
    chroma = np.full((rows + 1 >> 1, columns + 1 >> 1), 90, np.uint8)
    return [(scene[:, n : n + columns].copy(), chroma, chroma) for n in range(count)]


def psnrs(frames, descriptions, **choices):
    return clips.psnrs(frames, mdcvideo.decode(descriptions, **choices))


def without(descriptions, lost):
    with StoredStream(descriptions) as stream:
        return b"".join(bytes(packet) for packet in stream if not lost(packet))


@every_form
def test_central_beats_both_sides_at_the_rate_asked(form):
    frames = pan(37)
    encoded = mdcvideo.encode(frames, bitrate=120, threads=1, **form)
    assert 0.97 <= sum(encoded.kbps.values()) / 120 <= 1.01
    assert encoded.data == mdcvideo.encode(frames, bitrate=120, threads=2, **form).data
    a, b = (psnrs(frames, each).mean() for each in encoded.data)
    assert psnrs(frames, encoded.data).mean() > max(a, b)
    assert min(a, b) > 20


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("quality", [20, 30])
def test_central_beats_both_sides_at_coarse_steps(name, quality):
    frames = clips.moving(mdcvideo.VideoFormat(96, 80), 49)
    data = mdcvideo.encode(frames, scheme=name, quality=quality).data
    assert psnrs(frames, data).mean() > max(psnrs(frames, each).mean() for each in data)


@every_form
@pytest.mark.parametrize(
    ("count", "size", "levels"), [(1, 9, 3), (2, 1, 1), (7, 17, 1), (11, 8, 2), (33, 8, 6)]
)
def test_any_length_and_size(form, count, size, levels):
    frames = pan(count, size, size)
    data = mdcvideo.encode(iter(frames), quality=100, levels=levels, **form).data
    assert psnrs(frames, data).min() > 45
    for side in data:
        assert [abs(frame[1].mean() - 90) < 3 for frame in mdcvideo.decode(side)] == [True] * count


@every_form
def test_decoding_from_the_middle_gives_the_same_frames(form):
    data = mdcvideo.encode(pan(45, 24, 32), levels=2, **form).data
    for side in (None, "B"):
        whole = [frame[0] for frame in mdcvideo.decode(data, side=side)]
        for skip in (16, 27):
            rest = [frame[0] for frame in mdcvideo.decode(data, side=side, skip=skip)]
            assert np.array_equal(rest, whole[skip:])


@pytest.mark.parametrize("name", ["md3", "md1 5/3", "4b-2mv", "split"])
def test_a_description_that_comes_and_goes_is_used_while_it_lasts(name):
    frames = pan(96)
    data = mdcvideo.encode(frames, levels=2, **FORMS[name]).data
    gop_length = mdcvideo.info(data).gop
    arrived = without(data, lambda packet: packet.description and 40 <= packet.gop * gop_length < 56)
    patchy = psnrs(frames, arrived)
    central, side = psnrs(frames, data), psnrs(frames, data[0])
    assert np.array_equal(patchy[:16], central[:16])
    assert np.array_equal(patchy[-16:], central[-16:])
    assert patchy[40:56].mean() > side[40:56].mean() - 0.5


@every_form
def test_lost_packets_leave_no_frame_grey(form):
    random = np.random.default_rng(3)
    data = mdcvideo.encode(pan(50), mtu=200, **form).data
    lossy = without(data, lambda _: random.random() < 0.5)
    assert [frame[1].mean() < 120 for frame in mdcvideo.decode(lossy)] == [True] * 50


@pytest.mark.parametrize("name", ["md3", "4b-2mv"])
def test_one_gop_fills_the_clip(name):
    data = mdcvideo.encode(pan(64, 8, 8), scheme=name, levels=1).data
    lossy = without(data, lambda packet: packet.gop != 8)
    for skip in (0, 60):
        assert [frame[1].mean() < 120 for frame in mdcvideo.decode(lossy, skip=skip)] == [True] * (64 - skip)


@pytest.mark.parametrize("name", NAMES)
def test_interpolation_along_motion_beats_the_side_decoders_of_the_thesis(name):
    frames = pan(66)[::2]
    ours, theirs = (
        psnrs(frames, mdcvideo.encode(frames, scheme=name, set={"side": side}).data[0]).mean()
        for side in ("motion", "thesis")
    )
    assert ours > theirs + 1.5


def test_coarse_moving_averages_are_not_simply_inverted():
    frames = pan(33)
    ours, exact = (
        psnrs(frames, mdcvideo.encode(frames, scheme="4b-1mv", quality=25, set={"side": side}).data).mean()
        for side in ("motion", "thesis")
    )
    assert ours > exact + 0.2


def test_the_haar_side_decoder_of_the_thesis_repeats_an_approximation():
    data = mdcvideo.encode(pan(8), scheme="md3", levels=1, quality=100, set={"side": "thesis"}).data
    source = np.array([frame[0] for frame in pan(8)], float)
    for side, exact, averaged in ((0, [0, 1], [2, 3]), (1, [1, 2], [3, 4])):
        made = np.array([frame[0] for frame in mdcvideo.decode(data[side])])
        assert np.abs(made[exact] - source[exact]).max() <= 2
        assert np.abs(made[averaged] - source[averaged].mean(0)).max() <= 2


def test_the_side_decoder_of_the_thesis_uses_a_detail_of_the_other_basis():
    """MD1's B has the averages of (x1, x2) and (x3, x4), and x3 - x2."""
    keys = {"side": "thesis", "last-motion": False}
    data = mdcvideo.encode(pan(8), scheme="md1", levels=1, quality=100, set=keys).data
    source, made = (
        np.array([frame[0] for frame in each], float) for each in (pan(8), mdcvideo.decode(data[1]))
    )
    rows = np.array([[1, 1, 0, 0], [0, -1, 1, 0], [0, 0, 1, 1]])
    assert np.abs(np.tensordot(rows, (made - source)[1:5], 1)).mean((1, 2)).max() < 0.6


def test_repeated_motion_is_in_both_descriptions():
    streams = (mdcvideo.encode(pan(16), scheme="md3", set={"repeat-motion": each}) for each in (False, True))
    plain, repeated = (mdcvideo.info(stream.data).shares["repeated"] for stream in streams)
    assert plain == 0 < repeated


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"scheme": "4B_1MV", "filter": "5/3"}, "only with --filter haar; r, md1, md2, md3 and split"),
        ({"scheme": "4b-2mv", "filter": "5/3"}, "only with --filter haar"),
        ({"scheme": "d3", "filter": "5/3", "set": {"last-motion": True}}, "md3 has no 5/3 form with motion"),
        ({"scheme": "4b-1mv", "set": {"last-motion": False}}, "unknown --set key"),
        ({"scheme": "md1", "redundancy": 0.5}, "has no --redundancy"),
    ],
)
def test_a_form_that_does_not_exist_is_refused(options, advice):
    with pytest.raises(SettingsError, match=advice):
        mdcvideo.encode(pan(2), **options)


def test_notes_give_the_subbands_and_the_noise_gain():
    notes = "\n".join(scheme_named("md3").notes(Options()))
    assert "B carries a-check II at 4, a-hat II at 12, d-check II at 4, the odd details" in notes
    assert "3.667 (4.000 for one description)" in notes
    assert "2.923 (4.375" in scheme_named("md2").notes(Options.parse({"filter": "5/3"}))[-1]


def decoded_with(name, data, **changes):
    with StoredStream(data) as stream:
        stream.header = replace(stream.header, **changes)
        return list(scheme_named(name).decode(stream, Pool(1)))


@every_form
def test_extraction_keeps_both_sides(form):
    frames, divisor = pan(20), 1 if form["scheme"] == "split" else 2
    data = mdcvideo.encode(frames, bitrate=120, **form).data
    smaller = mdcvideo.extract(data, bitrate=60, fps_divisor=divisor)
    assert 0.97 <= sum(smaller.kbps.values()) / 60 <= 1.01
    assert all(psnrs(frames[::divisor], each).mean() > 20 for each in (smaller.data, *smaller.data))


def test_the_frame_rate_divides_as_far_as_the_last_level():
    data = mdcvideo.encode(pan(20), scheme="md3").data
    assert len(decoded_with("md3", data, time_shift=2)) == 5
    with pytest.raises(StreamError, match="by more than 4"):
        decoded_with("md3", data, time_shift=3)


@pytest.mark.parametrize("name", NAMES)
def test_a_corrupt_header_is_refused_or_decoded(name):
    random, outcomes = np.random.default_rng(5), set()
    data = mdcvideo.encode(pan(21, 16, 24), scheme=name).data
    for _ in range(80):
        parameters = tuple(random.integers(0, [2, 3, 2, 2, 2, 3, 5, 4, 3][: random.choice([8, 9])]).tolist())
        gop_length = int(random.choice([4, 8, 16]))
        try:
            outcomes.add(len(decoded_with(name, data, parameters=parameters, gop_length=gop_length)))
        except StreamError:
            outcomes.add("refused")
    assert outcomes == {21, "refused"}


@every_form
def test_decode_chooses_the_decoders_as_encode_would(form):
    def encoded(side):
        return mdcvideo.encode(pan(20), **form | {"set": form.get("set", {}) | {"side": side}}).data

    streams = {side: encoded(side) for side in ("motion", "thesis")}
    for letters in ("AB", "B"):
        for side, other in (("motion", "thesis"), ("thesis", "motion")):
            chosen = clips.decoded(streams[other], side=letters, set={"side": side})
            assert clips.same_frames(chosen, clips.decoded(streams[side], side=letters))


def test_a_scheme_with_one_decoder_refuses_a_choice():
    with pytest.raises(SettingsError, match="one decoder"):
        mdcvideo.decode(mdcvideo.encode(pan(2)).data, set={"side": "thesis"})


@pytest.mark.parametrize("name", ["4b-2mv", "split", "single"])
def test_one_preset_gives_the_set_up_of_the_thesis(name):
    keys = {"precision": "full", "smallest-block": 4, "overlap": 0}
    keys |= {"restore": False} if name == "single" else {"side": "thesis"}
    spelt_out = mdcvideo.encode(pan(20), scheme=name, filter="haar", levels=3, mtu=1500, set=keys).data
    assert mdcvideo.encode(pan(20), scheme=name, preset="thesis").data == spelt_out
    changed = mdcvideo.encode(pan(20), scheme=name, preset="thesis", levels=2, set={"overlap": 8}).data
    assert mdcvideo.info(changed).settings.items() >= {"overlap": 8, "precision": "full"}.items()


def test_the_preset_is_refused_where_the_thesis_has_no_such_scheme():
    with pytest.raises(SettingsError, match="pursuit has no --preset thesis"):
        mdcvideo.encode(pan(2), scheme="pursuit", preset="thesis")


def test_a_stream_records_that_5_3_has_no_motion_at_the_last_level():
    for filter, moving in (("haar", True), ("5/3", False)):
        data = mdcvideo.encode(pan(2), scheme="md3", filter=filter).data
        assert mdcvideo.info(data).settings["last-motion"] is moving
