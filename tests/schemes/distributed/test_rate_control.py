"""Properties that all four schemes must have: rate, formats, determinism, seeking and robustness."""

import numpy as np
import pytest

import mdcvideo
from mdcvideo.media.format import VideoFormat
from tests.clips import joined, packets_of
from tests.schemes.distributed.footage import SMALL, coded, panning, psnrs, with_codestreams

SCHEMES = ["hdvc", "mddvc", "prism", "slep"]
pytestmark = pytest.mark.filterwarnings("ignore::mdcvideo.errors.MdcWarning")


@pytest.fixture(scope="module", params=SCHEMES)
def stream(request):
    frames = panning(count=21)
    return frames, coded(frames, request.param, quality=55, mtu=300)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("count", [1, 2, 17])
def test_the_rate_is_met(scheme, count):
    frames = panning(count=count)
    encoded = coded(frames, scheme, bitrate=160)
    assert 0.97 <= sum(encoded.kbps.values()) / 160 <= 1.01
    assert psnrs(frames, encoded.data).min() > 27


@pytest.mark.parametrize(("scheme", "settings"), [("hdvc", {"feedback": False}), ("prism", {})])
@pytest.mark.parametrize("cbr", [False, True])
def test_a_pipe_of_several_windows_keeps_its_rate_and_length(scheme, settings, cbr):
    frames = panning(count=97)
    encoded = coded(iter(frames), scheme, bitrate=150, cbr=cbr, **settings)
    assert 0.97 <= encoded.kbps["A"] / 150 <= 1.01
    assert psnrs(frames, encoded.data).mean() > 30


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize(
    "video",
    [VideoFormat(1, 1), VideoFormat(17, 9, chroma="422"), VideoFormat(3, 40, chroma="mono")],
    ids=str,
)
def test_any_size_comes_back(scheme, video):
    frames = panning(video, 6)
    encoded = coded(frames, scheme, video, quality=75)
    assert psnrs(frames, encoded.data, video).min() > 36
    for description in encoded.data:
        assert [plane.shape for plane in list(mdcvideo.decode([description]))[-1]] == list(video.shapes)


def test_deep_video_is_coded_or_refused():
    video = VideoFormat(33, 18, chroma="444", depth=10)
    frames = panning(video, 6)
    for scheme in SCHEMES[:3]:
        assert psnrs(frames, coded(frames, scheme, video, quality=75).data, video).min() > 38
    with pytest.raises(mdcvideo.MdcError, match="10 bits"):
        coded(frames, "slep", video)


def test_threads_do_not_change_the_bytes(stream):
    frames, encoded = stream
    assert coded(frames, encoded.scheme, threads=3, quality=55, mtu=300).data == encoded.data


@pytest.mark.parametrize("skip", [3, 16, 18])
def test_decoding_may_start_anywhere(stream, skip):
    whole, late = (list(mdcvideo.decode(stream[1].data, skip=each)) for each in (0, skip))
    assert np.array_equal([frame[0] for frame in whole[skip:]], [frame[0] for frame in late])


def test_loss_leaves_every_frame_with_a_picture(stream):
    (frames, encoded), random = stream, np.random.default_rng(4)
    for _ in range(2):
        kept = [
            joined(each for n, each in enumerate(packets_of(data)) if not n or random.random() > 0.25)
            for data in encoded.data
        ]
        decoded = list(mdcvideo.decode(kept))
        assert len(decoded) == len(frames)
        assert min(frame[0].std() for frame in decoded) > 3


def test_corrupt_codestreams_still_give_every_frame(stream):
    (frames, encoded), random = stream, np.random.default_rng(5)

    def corrupted(gop, number, codestream):
        kept = random.choice([0, 1, 3, 5, len(codestream) // 2, len(codestream)])
        noise = random.choice([random.bytes(len(codestream)), b"\xff" * len(codestream)])
        return codestream[:kept] + noise[kept:]

    for _ in range(2):
        decoded = list(mdcvideo.decode([with_codestreams(data, corrupted) for data in encoded.data]))
        assert [frame[0].shape for frame in decoded] == [SMALL.shapes[0]] * len(frames)
