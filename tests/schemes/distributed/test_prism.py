import numpy as np
import pytest
from scipy import fft

from mdcvideo.jit.pool import Pool
from mdcvideo.media.picture import Geometry, to_picture
from mdcvideo.schemes.distributed import block_dct, cosets, update
from mdcvideo.schemes.distributed.block_syntax import read_blocks, write_blocks
from mdcvideo.schemes.distributed.coset_search import decode_cosets
from mdcvideo.schemes.distributed.prism_encoder import PrismEncoder, slice_number
from tests.clips import decoded
from tests.schemes.distributed.footage import SMALL, coded, panning, psnrs, with_codestreams

GEOMETRY, STEP, ROWS = Geometry.of(SMALL), 40, 4
PICTURES = [to_picture(frame, 8) for frame in panning(count=2, speed=5)]
pytestmark = pytest.mark.filterwarnings("ignore::mdcvideo.errors.MdcWarning")


def without(data, offset, rows):
    """A stream without the slices of one frame of its first GOP that start at `rows`."""
    lost = {(0, slice_number(offset, row, ROWS)) for row in rows}
    return with_codestreams(data, lambda gop, number, codestream: codestream * ((gop, number) not in lost))


def spectra(picture):
    return [block_dct.analyse(plane) for plane in picture]


def test_the_dct_is_the_orthonormal_one_and_inverts():
    plane = PICTURES[0][0]
    blocks, exact = block_dct.analyse(plane), fft.dctn(plane[:8, :8].astype(float), norm="ortho")
    assert np.abs(blocks[0, 0] - exact.ravel()[block_dct.ZIGZAG]).max() < 4
    assert np.abs(block_dct.synthesise(blocks, plane.shape) - plane).max() < 4


def test_blocks_come_back_from_their_bytes_and_a_prefix_gives_the_first():
    previous = tuple(plane.copy() for plane in PICTURES[0])
    previous[0][:16], previous[0][16:32] = PICTURES[1][0][:16], PICTURES[1][0][16:32] + 12
    encoder = PrismEncoder(SMALL, 16, "none", 1, 1200, Pool(1))
    planes = encoder.blocks(spectra(PICTURES[1]), spectra(previous), 1, 24, False)
    classes = planes[0].classes.clip(max=cosets.SYNDROME)
    assert set(classes.ravel()) == {cosets.SKIP, cosets.INTRA, cosets.SYNDROME}
    data, grids = write_blocks(planes), [blocks.classes.shape for blocks in planes]
    for sent, read in zip(planes, read_blocks(data, grids), strict=True):
        assert all(map(np.array_equal, sent, read))
    cut = read_blocks(data[: len(data) // 3], grids)[0]
    arrived = cut.classes != cosets.LOST
    assert 0 < arrived.sum() < arrived.size
    assert np.array_equal(cut.levels[arrived], planes[0].levels[arrived])


def narrow_cosets():
    """Cosets of the second picture that no predictor without motion can resolve, and its true levels."""
    current, expected = block_dct.analyse(PICTURES[1][0]), cosets.NoiseModel(STEP, 0, 1, 900)
    blocks, intra = (cosets.Blocks.lost(current.shape[:2]) for _ in range(2))
    cosets.classify(current, current, expected, blocks)
    cosets.classify(current, current, expected._replace(motion_share=0), intra)
    blocks.classes[:, -1] = cosets.INTRA
    return blocks, intra.levels, blocks.classes >= cosets.SYNDROME


def test_the_decoder_searches_until_the_crc_matches():
    blocks, levels, is_syndrome = narrow_cosets()
    coefficients, failed = decode_cosets(blocks, STEP, [PICTURES[0][0]])
    assert is_syndrome.sum() > 60
    assert not failed
    assert (coefficients == levels * STEP).all(axis=2)[is_syndrome].mean() > 0.95


def test_another_frame_serves_where_the_reference_is_damaged():
    blocks, levels, is_syndrome = narrow_cosets()
    grey = GEOMETRY.blank()[0]
    assert decode_cosets(blocks, STEP, [grey])[1] > 0.5 * is_syndrome.sum()
    coefficients = decode_cosets(blocks, STEP, [grey, PICTURES[0][0]])[0]
    assert (coefficients == levels * STEP).all(axis=2)[is_syndrome].mean() > 0.75


@pytest.mark.parametrize("correlation", [0.9, 0.97, 0.995])
def test_equations_8_and_9_hold_for_an_ar1_source(correlation):
    random, power, noise = np.random.default_rng(6), 800.0**2, 80.0**2
    geometry = Geometry(((512, 512),), ((0, 0),))
    frames = [random.normal(0, power**0.5, (512, 512))]
    for _ in range(2):
        innovation = random.normal(0, ((1 - correlation**2) * power) ** 0.5, (512, 512))
        frames.append(correlation * frames[-1] + innovation)
    step = (12 * noise) ** 0.5
    past, future = ((np.rint(np.rint(frames[n] / step) * step).astype(np.int16),) for n in (0, 2))
    averaged = update.updated(past, future, np.ones((64, 64), bool), geometry)
    plain, denoised = (((frames[1] - side[0]) ** 2).mean() for side in (past, averaged))
    assert plain == pytest.approx(2 * (1 - correlation) * power + noise, rel=0.02)
    assert denoised == pytest.approx((1 - correlation) * (3 - correlation) * power / 2 + noise / 2, rel=0.04)


def test_the_update_is_off_where_motion_fails_and_inverts():
    later = tuple(plane.copy() for plane in PICTURES[1])
    later[0][32:] = 3000
    _, moved, mask = update.track(PICTURES[0], later, 200, GEOMETRY)
    assert mask[:3, 2:].mean() > 0.9
    assert not mask[6:].any()
    lowpass = update.updated(PICTURES[0], moved, mask, GEOMETRY)
    assert np.array_equal(lowpass[0][48:], PICTURES[0][0][48:])
    assert np.abs(update.restored(lowpass, moved, mask, GEOMETRY)[0] - PICTURES[0][0]).max() <= 1


@pytest.mark.parametrize("mode", ["none", "decoder", "encoder"])
def test_only_the_update_at_the_encoder_searches_motion_there(mode, monkeypatch):
    frames, searches, search = panning(count=7), [], update.find_motion
    monkeypatch.setattr(update, "find_motion", lambda *arguments: searches.append(1) or search(*arguments))
    encoded = coded(frames, "prism", update=mode, quality=65)
    assert bool(searches) == (mode == "encoder")
    assert psnrs(frames, encoded.data).mean() > 35


def test_frames_whose_reference_is_lost_recover():
    frames = panning(count=17)
    (data,) = coded(frames, "prism", quality=70).data
    damaged = without(data, 4, range(ROWS))
    assert psnrs(frames, [damaged])[5:8].min() > psnrs(frames, [data])[5:8].min() - 3


def test_a_lost_slice_spoils_only_its_own_rows():
    (data,) = coded(panning(count=3), "prism", quality=70, mtu=200).data
    whole, damaged = (decoded([each])[0][0] for each in (data, without(data, 0, [1])))
    assert np.unique(np.nonzero(whole != damaged)[0] // 16).tolist() == [1]


def test_a_lost_frame_is_concealed_from_the_frames_next_to_it():
    """Frame 8's only reference is frame 0, which is 16 pixels away."""
    frames = panning(count=16, speed=2)
    (data,) = coded(frames, "prism", quality=70).data
    assert psnrs(frames, [without(data, 8, range(ROWS))])[8] > 33


def test_blocks_that_are_lost_and_then_always_skipped_are_filled_from_beside_them():
    frames = [(luma // 4 + 180, *chroma) for luma, *chroma in panning(count=3, speed=0)]
    (data,) = coded(frames, "prism", quality=90, mtu=128).data
    lost = decoded([without(data, 0, [1])])
    assert not np.array_equal(lost[2][0], decoded([data])[2][0])
    assert min(frame[0].min() for frame in lost) > 170
