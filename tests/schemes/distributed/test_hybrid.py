import numpy as np
import pytest

import mdcvideo
from mdcvideo.media.format import VideoFormat
from mdcvideo.media.picture import Geometry, to_picture
from mdcvideo.schemes.distributed import exchange, h264, layout, side_information
from mdcvideo.schemes.distributed.auto_zeros import best_width
from mdcvideo.schemes.distributed.side_information import Interpolation, KeyPair
from mdcvideo.schemes.distributed.slepian_wolf import BlockDecoder, BlockEncoder
from mdcvideo.schemes.distributed.slices import Slicer
from mdcvideo.schemes.distributed.trees import forest_for
from mdcvideo.schemes.distributed.zero_padding import Splitter, resize_rows
from tests.clips import decoded, moving, same_frames
from tests.schemes.distributed.footage import SMALL, coded, panning, psnrs, with_codestreams

GEOMETRY, STEP = Geometry.of(SMALL), 128
PICTURES = [to_picture(frame, 8) for frame in panning(count=5, speed=2)]


def rms(picture, other):
    return np.sqrt(((picture[0] - other[0].astype(float)) ** 2).mean())


def decoder_for(blocks, past, future):
    side = Interpolation(KeyPair(past, future, GEOMETRY), 0.5, GEOMETRY.blank())
    return BlockDecoder(forest_for(GEOMETRY), blocks.quantiser, side, refine=True)


def exchanged(picture, past, future):
    blocks = BlockEncoder(forest_for(GEOMETRY), picture, STEP)
    decoder = decoder_for(blocks, past, future)
    exchange.run_exchange(decoder.requests(), blocks.buffer)
    return blocks, decoder.picture()


@pytest.mark.parametrize("position", [0.25, 0.5])
def test_side_information_follows_motion(position):
    truth, keys = PICTURES[round(4 * position)], (PICTURES[0], PICTURES[4])
    guess = KeyPair(*keys, GEOMETRY).interpolate(position)[0]
    assert rms(guess, truth) < rms(side_information.weighted_average(*keys, position), truth) / 3


def test_the_weights_of_side_information_sum_to_one():
    flat = tuple(plane + 1000 for plane in GEOMETRY.blank())
    assert np.array_equal(KeyPair(flat, flat, GEOMETRY).interpolate(0.25)[0][0], flat[0])


def test_better_side_information_needs_fewer_syndromes():
    unrelated = [to_picture(frame, 8) for frame in panning(count=2, seed=9)]
    (informed, near), (misled, far) = (exchanged(PICTURES[2], *keys) for keys in (PICTURES[::4], unrelated))
    assert np.array_equal(informed.buffer.blocks, misled.buffer.blocks)
    assert len(informed.buffer.record()[0]) < 0.7 * len(misled.buffer.record()[0])
    assert rms(near, PICTURES[2]) < rms(far, PICTURES[2]) < STEP / 2


def test_a_record_replays_the_exchange_and_any_prefix_of_it_helps():
    blocks, original = exchanged(PICTURES[2], PICTURES[0], PICTURES[1])
    record, errors = blocks.buffer.record()[0], []
    for length in (0, len(record) // 3, len(record)):
        decoder = decoder_for(blocks, PICTURES[0], PICTURES[1])
        exchange.run_exchange(decoder.requests(), exchange.Recording(record[:length]))
        errors.append(rms(decoder.picture(), original))
    assert errors[0] > errors[1] > errors[2] == 0


def test_a_failed_block_falls_back_to_the_side_information():
    blocks = BlockEncoder(forest_for(GEOMETRY), PICTURES[2], STEP)
    blocks.buffer.send_unrequested([exchange.SIZES[1]] * len(blocks.buffer.blocks))
    decoder = decoder_for(blocks, *PICTURES[::4])
    exchange.run_exchange(decoder.requests(), exchange.Recording(blocks.buffer.record()[0]))
    guess = KeyPair(*PICTURES[::4], GEOMETRY).interpolate(0.5)[0]
    assert decoder.plane >= 0
    assert rms(decoder.picture(), PICTURES[2]) < 1.3 * rms(guess, PICTURES[2])


@pytest.mark.parametrize("scheme", ["hdvc", "mddvc"])
def test_without_feedback_the_encoder_searches_no_motion(scheme, monkeypatch):
    frames = panning(count=9)
    with monkeypatch.context() as patch:
        patch.setattr(side_information, "find_motion", lambda *_: pytest.fail("motion was searched"))
        encoded = coded(frames, scheme, feedback=False)
    assert psnrs(frames, encoded.data).min() > 33


@pytest.mark.parametrize(
    "settings", [{"gop": 2}, {"gop": 8, "key": "wavelet"}, {"residual": False}, {"refine": False}]
)
def test_each_setting_round_trips(settings):
    frames = panning(count=10)
    assert psnrs(frames, coded(frames, "hdvc", **settings).data).min() > 33


@pytest.mark.parametrize("zeros", [0, 1, 44, 176])
def test_zero_padding_inverts_exactly(zeros):
    rows = np.random.default_rng(zeros).integers(0, 256, (9, 176)).astype(float)
    assert np.abs(resize_rows(resize_rows(rows, 176 + zeros), 176) - rows).max() < 1e-9


@pytest.mark.parametrize(("width", "zeros"), [(1, 0), (17, 0), (17, 9), (96, 96)])
def test_the_central_decoder_gives_back_every_sample(width, zeros):
    video = VideoFormat(width, 8)
    picture, splitter = to_picture(panning(video, 1)[0], 8), Splitter(video, 2)
    merged = splitter.merge(dict(enumerate(splitter.split(picture, splitter.width_for(zeros)))))
    assert all(np.array_equal(one + 16 >> 5, other >> 5) for one, other in zip(merged, picture, strict=True))


def test_more_zeros_make_a_better_side():
    splitter = Splitter(SMALL, 2)
    for side in range(2):
        parts = (splitter.split(PICTURES[0], splitter.width_for(zeros))[side] for zeros in (0, 48, 96))
        none, some, most = (rms(splitter.merge({side: part}), PICTURES[0]) for part in parts)
        assert none > 2 * some > 2 * most


def test_a_description_can_be_moved_to_another_width():
    splitter = Splitter(SMALL, 2)
    for side in range(2):
        narrow, wide = (splitter.split(PICTURES[0], width)[side] for width in (72, 90))
        assert rms(splitter.regrid(narrow, side, 90), wide) < 24


def test_a_larger_central_loss_allows_more_zeros():
    strict, lax = (best_width(Splitter(SMALL, 2), PICTURES[0], 24, allowed) for allowed in (0, 20))
    assert strict < lax


def test_zeros_may_change_between_key_intervals():
    rough = panning(count=5)
    smooth = [tuple(plane[:, :1].repeat(plane.shape[1], 1) for plane in frame) for frame in panning(count=4)]
    encoded, widths = coded(rough + smooth, "mddvc", zeros="auto", quality=75, central_loss=6), set()
    with_codestreams(encoded.data[0], lambda gop, number, codestream: widths.add(codestream[0]) or codestream)
    assert len(widths) > 1
    assert psnrs(rough + smooth, encoded.data).min() > 42


def test_each_frame_may_have_its_own_zeros():
    frames = panning(count=5)
    frames[2] = tuple(plane[:, :1].repeat(plane.shape[1], 1) for plane in frames[2])
    encoded, widths = coded(frames, "mddvc", zeros="per-frame", quality=75, central_loss=6), {}
    with_codestreams(encoded.data[0], lambda gop, number, own: widths.update({number: own[0]}) or own)
    assert len({widths[layout.codestream_number(time, layout.SYNDROMES, 0)] for time in (1, 2, 3)}) > 1
    assert psnrs(frames, encoded.data).min() > 42


def key_kinds(data):
    kinds = set()
    with_codestreams(data, lambda gop, number, own: kinds.add(layout.kind_of(number)) or own)
    return kinds & {layout.H264_KEY, layout.WAVELET_KEY}


@pytest.mark.parametrize(("key", "kind"), [("h264", layout.H264_KEY), ("wavelet", layout.WAVELET_KEY)])
@pytest.mark.parametrize("rate", [{"quality": 0}, {"bitrate": 40}, {"bitrate": 44}, {"quality": 100}])
def test_the_key_frames_keep_the_coder_that_was_asked_for(key, kind, rate):
    assert key_kinds(coded(panning(count=9), "mddvc", key=key, **rate).data[0]) == {kind}


def test_more_rate_is_never_worse_where_h264_first_becomes_possible():
    frames = panning(count=13)
    means = [psnrs(frames, coded(frames, "mddvc", bitrate=rate).data).mean() for rate in range(16, 57, 8)]
    assert means == sorted(means)


def test_too_many_zeros_are_refused():
    with pytest.raises(mdcvideo.MdcError, match="zeros 97 is over the picture's width of 96"):
        coded(panning(count=1), "mddvc", zeros=97)


def test_one_description_conceals_a_key_frame_that_the_other_lost():
    frames = panning(count=9)
    first, second = coded(frames, "mddvc", slice=0).data
    lost = layout.codestream_number(4, layout.H264_KEY, 0)
    damaged = with_codestreams(first, lambda gop, number, codestream: codestream * (number != lost))
    central, side, concealed = (
        psnrs(frames, each) for each in ([first, second], [second], [damaged, second])
    )
    assert central.mean() > side.mean()
    assert np.array_equal(concealed[1:8], side[1:8])


@pytest.mark.parametrize(("width", "height", "chroma"), [(5, 1, "420"), (21, 33, "420"), (8, 48, "444")])
@pytest.mark.parametrize("rows", [0, 1, 2, 9])
def test_slices_join_to_the_picture(width, height, chroma, rows):
    format = VideoFormat(width, height, chroma=chroma)
    slicer, picture = Slicer(format, rows), to_picture(moving(format, 1)[0], 8)
    slices = slicer.cut(picture)
    assert {tuple(plane.shape for plane in each) for each in slices} == {tuple(slicer.format(width).shapes)}
    assert same_frames([slicer.join(dict(enumerate(slices))).picture], [picture])


def key_4_without(*lost):
    """A stream in slices, and its frame 4 decoded without some (description, slice) of it."""
    frames = panning(count=9)
    data = coded(frames, "mddvc", slice=1).data
    numbers = {layout.codestream_number(4, layout.H264_KEY, *each) for each in lost}
    damaged = [with_codestreams(each, lambda _, number, own: own * (number not in numbers)) for each in data]
    return data, decoded(damaged)[4][0]


def test_each_slice_comes_from_the_descriptions_that_have_it():
    data, made = key_4_without((0, 0), (1, 1))
    central, a, b = (decoded(each)[4][0] for each in (data, *data))
    assert np.array_equal(made, np.concatenate([b[:16], a[16:32], central[32:]]))


def test_a_slice_that_both_descriptions_lost_comes_from_the_nearest_key_frame():
    data, made = key_4_without((0, 1), (1, 1))
    central = decoded(data)
    assert np.array_equal(made[16:32], central[0][0][16:32])
    assert np.array_equal(made[:16], central[4][0][:16])


def test_h264_of_another_size_or_kind_is_not_trusted():
    codec, large = h264.H264(SMALL), VideoFormat(640, 480)
    intact, reconstruction = codec.encode(panning(count=2), 30, "superfast")
    assert same_frames(reconstruction, codec.decode(intact))
    (oversized,), _ = h264.H264(large).encode(panning(large, 1), 40, "superfast")
    for hostile in (oversized, intact[0] * 2, b"ffconcat version 1.0\nfile other.mp4\n"):
        frames = codec.decode_each([intact[0], hostile, intact[1]])
        assert [frame is not None for frame in frames] == [True, False, True]
