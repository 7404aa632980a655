import itertools

import numpy as np
import pytest

import mdcvideo
from mdcvideo.schemes.stills.bases import DwtBasis, Shift
from mdcvideo.schemes.stills.proximal import EXPONENTS, GeneralisedGaussian, Problem, coupling, subsets
from tests.schemes.stills.samples import decoded, psnr, scene

IMAGE = scene() // 2 + 64  # no decoder clips it


def encoded(bpp=2, descriptions=2, **settings):
    coded = mdcvideo.encode_image(IMAGE, scheme="synthesis", bpp=bpp, descriptions=descriptions, set=settings)
    return coded.data


@pytest.mark.parametrize("exponent", EXPONENTS)
def test_proximal_operators_find_the_minimum(exponent):
    values, grid = np.array([-9, -0.4, 0, 1.5, 6]), np.linspace(-10, 10, 20001)
    costs = (grid - values[:, None]) ** 2 / 2 + 0.5 * 1.6 * np.abs(grid) ** exponent
    found = GeneralisedGaussian(exponent, 1.6).proximal(values, 0.5)
    assert found == pytest.approx(grid[costs.argmin(axis=1)], abs=2e-3)


def test_generalised_gaussians_are_fitted_by_likelihood():
    random = np.random.default_rng(0)
    laplacian, gaussian = random.laplace(scale=4, size=20000), random.normal(scale=4, size=20000)
    assert GeneralisedGaussian.fit(laplacian, 0.1) == pytest.approx((1, 1 / 4), rel=0.03)
    assert GeneralisedGaussian.fit(gaussian, 0.1) == pytest.approx((2, 1 / 32), rel=0.03)


def test_the_objective_is_that_of_the_thesis_and_converges():
    plane, weights = scene(32, 40) - np.float32(128), np.array([1, 2, 1, 4, 3, 5, 24]) / 40
    bases = [DwtBasis(plane.shape, (shift, Shift())) for shift in (Shift(), Shift(1, 1), Shift(1, 0))]
    problem, objectives = Problem(plane, bases, coupling(3, weights)), []
    problem.fit_priors(1)
    for _ in range(200):
        objectives.append(problem.objective(5))
        problem.iterate(5)
    falls = -np.diff(objectives) / objectives[0]
    assert falls.min() > -1e-6 and falls.sum() > 0.05 and falls[-50:].sum() < 1e-4
    pictures = np.array(list(map(DwtBasis.synthesise, bases, problem.coefficients)))
    errors = [((pictures[list(subset)].mean(axis=0) - plane) ** 2).sum() for subset in subsets(3)]
    assert problem.distortion(problem.coefficients) == pytest.approx(weights @ errors, rel=1e-4)


def test_every_subset_of_three_decodes_to_the_mean_of_its_members():
    data = encoded(3, descriptions=3)
    pictures = {subset: decoded([data[each] for each in subset]) for subset in subsets(3)}
    for subset, picture in pictures.items():
        assert np.abs(picture - np.mean([pictures[each,] for each in subset], axis=0)).max() <= 1
        assert psnr(IMAGE, picture) > 30
    for smaller, larger in itertools.permutations(pictures, 2):
        if set(smaller) < set(larger):
            assert psnr(IMAGE, pictures[smaller]) < psnr(IMAGE, pictures[larger])


def test_it_beats_the_analysis_frame_at_the_centre():
    fitted, baseline = (encoded(4, frame=frame, weights="1,1,50") for frame in ("synthesis", "analysis"))
    assert psnr(IMAGE, decoded(fitted)) > psnr(IMAGE, decoded(baseline)) + 0.15


def test_weights_move_quality_between_subsets():
    central, sides = encoded(weights="0.01,0.01,1"), encoded(weights=[1, 1, 0])
    assert psnr(IMAGE, decoded(central)) > psnr(IMAGE, decoded(sides))
    assert psnr(IMAGE, decoded(sides[0])) > psnr(IMAGE, decoded(central[0])) + 0.2
    with pytest.raises(mdcvideo.SettingsError, match="A,B,C,AB,AC,BC,ABC"):
        encoded(descriptions=3, weights="1,1,1")


def test_a_description_cut_short_does_not_spoil_a_whole_one():
    whole, other = mdcvideo.encode_image(IMAGE, scheme="synthesis", bpp=2, mtu=128).data
    assert psnr(IMAGE, decoded([whole, other[:300]])) > psnr(IMAGE, decoded(whole)) - 0.1
