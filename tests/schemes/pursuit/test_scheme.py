from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest

import mdcvideo
from mdcvideo.errors import SettingsError
from mdcvideo.jit.pool import Pool
from mdcvideo.media.arrays import ArrayClip
from mdcvideo.media.format import VideoFormat
from mdcvideo.schemes.options import Options
from mdcvideo.schemes.pursuit.atoms import OWN, ROLE, SHARED, SIDE
from mdcvideo.schemes.pursuit.coding import decode_slice
from mdcvideo.schemes.pursuit.decoder import PursuitDecoder
from mdcvideo.schemes.pursuit.layout import CUT, REFRESH, PursuitLayout
from mdcvideo.schemes.registry import scheme_named
from mdcvideo.stream.files import StoredStream
from tests.clips import packets_of, psnrs, same_frames
from tests.schemes.pursuit.clips import FORMAT, decoded, encoded, kinds, scene

pytestmark = pytest.mark.filterwarnings("ignore::mdcvideo.errors.MdcWarning")
FEW = {"c": 12, "l": 4, "s": 6}


@pytest.mark.parametrize(
    "options",
    [
        {"set": {**FEW, "combine": "off"}},
        {"set": {**FEW, "combine": "on", "slice": 1, "segment": 3}},
        {"bitrate": 12, "set": {"combine": "feedback"}},
        {"bitrate": 1.2},
        {"bitrate": 8, "descriptions": 1},
        {"bitrate": 12, "set": {"loops": 1, "slice": 1}},
    ],
)
def test_no_loop_drifts_in_100_frames(options):
    clip, pool, coded = ArrayClip(scene(100), FORMAT), Pool(1), []
    encoder = scheme_named("pursuit").encoder(clip, Options.parse(options), pool)
    frames = encoder.frames
    encoder.frames = lambda: (coded.append(each) or each for each in frames())
    data = b"".join(map(bytes, encoder.packets()))
    expected = {None: [each.shown for each in coded]}
    if len(coded[0].loops) == 3:
        expected |= {side: [each.loops[n] for each in coded] for n, side in enumerate("AB", 1)}
    for side, pictures in expected.items():
        with StoredStream(data, side) as stream:
            assert len(pictures) == 100
            assert same_frames(PursuitDecoder(stream, pool).pictures(0), pictures), side


def test_the_papers_counts_are_what_each_description_carries():
    with StoredStream(encoded(scene(6), set={"C": 50})) as stream:
        layout = PursuitLayout(stream.header)
        for time in range(1, 6):
            codestreams = (stream.codestreams(time)[layout.atom_number(time, 0, n)] for n in range(2))
            first, second = (decode_slice(data, layout.slices[0], True).atoms for data in codestreams)
            for atoms in (first, second):
                assert np.bincount(atoms[:, ROLE])[[SHARED, OWN, SIDE]].tolist() == [15, 35, 30]
            assert (first[first[:, ROLE] == SHARED] == second[second[:, ROLE] == SHARED]).all()


def test_combining_gains_and_costs_the_sides_nothing():
    frames = scene(20)
    off, on, fed = (
        encoded(frames, set={"c": 20, "l": 4, "s": 20, "combine": mode}) for mode in ("off", "on", "feedback")
    )
    plain, combined, fed_back = (psnrs(frames, decoded(data)).mean() for data in (off, on, fed))
    assert min(combined, fed_back) > plain + 0.5
    assert same_frames(decoded(off[0]), decoded(on[0]))


def test_redundancy_trades_the_centre_for_the_sides():
    frames = scene(30)
    streams = [encoded(frames, bitrate=20, redundancy=share) for share in (0, 0.7, 1)]
    central = [psnrs(frames, decoded(data)).mean() for data in streams]
    side = [psnrs(frames, decoded(data[0])).mean() for data in streams]
    assert central[0] > central[1] > central[2] == side[2] > side[1] > side[0]
    assert psnrs(frames, decoded(encoded(frames, bitrate=20, descriptions=1))).mean() > central[0]


def test_scene_cuts_and_the_key_interval_bring_intra_frames():
    found = kinds(encoded(scene(7) + scene(8, seed=1), bitrate=20, set={"gop": 12}))
    assert {time: kind for time, kind in enumerate(found) if kind >= REFRESH} == {0: CUT, 7: CUT, 12: REFRESH}


@pytest.mark.parametrize("count", [1, 2, 33])
@pytest.mark.parametrize("piped", [False, True])
@pytest.mark.parametrize("options", [{}, {"descriptions": 1}, {"cbr": True}, {"set": {"gop": 8, "slice": 2}}])
def test_the_files_meet_the_rate(count, piped, options):
    frames, kbps = scene(count), 60 if count < 3 else 20
    if piped and "cbr" in options and count < 3:
        # The encoder cannot see the end, so only buffer=0 stops the first frame from running up a debt.
        options = options | {"set": {"buffer": 0}}
    data = encoded(iter(frames) if piped else frames, bitrate=kbps, **options)
    assert len(decoded(data)) == count
    assert 0.97 <= sum(map(len, data)) / (12.5 * kbps * count) <= 1.01


@pytest.mark.parametrize("opening", [0, 1])
def test_motion_after_a_black_or_frozen_opening_does_not_take_the_later_frames_bytes(opening):
    moving = scene(40)
    frames = [tuple(plane * opening for plane in moving[0])] * 20 + moving
    alone = psnrs(moving, decoded(encoded(moving, bitrate=15)))
    assert psnrs(frames, decoded(encoded(frames, bitrate=15)))[-20:].mean() > alone[-20:].mean() - 0.5


def test_a_constant_rate_stays_within_its_buffer():
    data = encoded(scene(30) + scene(30, seed=1), bitrate=40, cbr=True, set={"buffer": 0.4, "segment": 1})
    packets = packets_of(*data)
    sent = np.bincount([each.gop for each in packets], [each.size for each in packets]).cumsum()
    assert np.abs(sent / 500 - np.arange(1, 61)).max() <= 4


def test_cbr_packets_leave_before_the_next_frame_is_read():
    read = []
    clip = ArrayClip((read.append(frame) or frame for frame in scene(12)), FORMAT)
    packets = scheme_named("pursuit").encode(clip, Options(bitrate=45, cbr=True), Pool(1)).packets
    assert {(each.gop, len(read)) for each in packets if 0 < each.gop < 12} == {
        (n, n + 1) for n in range(1, 12)
    }


@pytest.mark.parametrize(("fps", "kbps", "frames"), [(10, 45, 1), (30, 45, 3), (10, 5, 4), (30, 500, 1)])
def test_a_gop_is_as_short_as_its_framing_allows(fps, kbps, frames):
    data = encoded(scene(4), replace(FORMAT, fps=Fraction(fps)), bitrate=kbps)
    assert mdcvideo.info(data).gop == frames


@pytest.mark.parametrize(
    "format",
    [
        VideoFormat(1, 1),
        VideoFormat(17, 9, chroma="422"),
        VideoFormat(3, 35, chroma="444", depth=10),
        VideoFormat(33, 17, chroma="mono", depth=16),
        VideoFormat(19, 33),
    ],
)
def test_any_format(format):
    frames = scene(3, format)
    data = encoded(frames, format, quality=80, set={"slice": 1})
    for arrived in (data, *data):
        for source, frame in zip(frames, decoded(arrived), strict=True):
            for plane, copy in zip(source, frame, strict=True):
                assert (plane.shape, plane.dtype) == (copy.shape, copy.dtype)
                assert np.abs(plane.astype(int) - copy).mean() < format.peak / 100


def test_a_rate_beyond_need_gives_a_perfect_picture():
    format = VideoFormat(17, 9)
    frames = scene(4, format)
    assert same_frames(decoded(encoded(frames, format, bitrate=5000)), frames)


def test_threads_do_not_change_the_bytes():
    frames = scene(8)
    assert encoded(frames, bitrate=20) == encoded(frames, bitrate=20, threads=3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"set": {"c": 10, "l": 11}}, "above c=10"),
        ({"set": {"s": 5}, "bitrate": 40}, "fix the rate"),
        ({"set": {"s": 5}, "descriptions": 1}, "--set s needs side loops"),
        ({"set": {"loops": 1}, "redundancy": 0.5}, "--redundancy needs side loops"),
        ({"set": {"loops": 3}, "descriptions": 1}, "needs two descriptions"),
        ({"set": {"buffer": 1}}, "needs --cbr"),
        ({"descriptions": 3}, "makes 1 to 2"),
        ({"lossless": True}, "has no --lossless"),
        ({"bitrate": 0.1}, "too low"),
    ],
)
def test_conflicting_settings_are_refused(options, message):
    with pytest.raises(SettingsError, match=message):
        encoded(scene(2), **options)


def test_the_key_interval_places_the_intra_frames_and_is_reported():
    data = encoded(scene(12), bitrate=30, key_interval=5)
    assert [time for time, kind in enumerate(kinds(data)) if kind >= REFRESH] == [0, 5, 10]
    assert mdcvideo.info(data).key_interval == 5
    assert data == encoded(scene(12), bitrate=30, set={"gop": 5})
    with pytest.raises(SettingsError, match="disagree"):
        encoded(scene(12), key_interval=5, set={"gop": 6})
