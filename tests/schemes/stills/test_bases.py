import numpy as np
import pytest

from mdcvideo.schemes.stills.bases import DwtBasis, Shift, inner
from mdcvideo.spatial import wavelet
from tests.schemes.stills.samples import scene


@pytest.mark.parametrize("shape", [(1, 1), (2, 3), (1, 8), (13, 10), (16, 17)])
@pytest.mark.parametrize("shifts", [(Shift(),), (Shift(1, 1), Shift()), (Shift(), Shift(0, 1), Shift(1, 0))])
def test_inverses_and_adjoints_hold_up_to_the_borders(shape, shifts):
    basis, (x, y) = DwtBasis(shape, shifts), np.random.default_rng(0).normal(size=(2, *shape))
    assert basis.synthesise(basis.analyse(x)) == pytest.approx(x, abs=1e-4)
    assert inner(basis.analyse(x), y) == pytest.approx(inner(x, basis.analysis_adjoint(y)), abs=1e-3)
    assert inner(basis.synthesise(x), y) == pytest.approx(inner(x, basis.synthesis_adjoint(y)), abs=1e-3)
    covered = np.zeros(shape)
    for subband in basis.subbands():
        covered[basis.area(*subband)] += 1
    assert (covered == 1).all()


def test_it_is_the_wavelet_of_the_video_core():
    plane, basis = scene(20, 27).astype(np.int32) * 32, DwtBasis((20, 27), (Shift(),))
    ours, theirs = basis.analyse(plane), wavelet.analyse(plane, 1)
    assert ours[basis.area(1, 1)] == pytest.approx(theirs[:10, 14:], abs=6)
    assert ours[basis.area(1, 2)] == pytest.approx(theirs[10:, :14], abs=6)


def test_a_shifted_basis_sees_the_shifted_plane():
    plane = scene(32, 33)
    shifted = DwtBasis(plane.shape, (Shift(1, 0),)).analyse(plane)[:, 1:]
    plain = DwtBasis((32, 32), (Shift(),)).analyse(plane[:, 1:])
    assert shifted[:, 5:] == pytest.approx(plain[:, 5:], abs=1e-3)
