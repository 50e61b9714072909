from itertools import groupby

import numpy as np
import pytest
from cmaes import CMA
from hypothesis import given
from hypothesis import strategies as st

import gyrelab
from gyrelab.algorithms.builtin.active_cmaes import ActiveCmaes
from gyrelab.algorithms.operators.cma_es import BoundTransform, CmaState
from support.batches import proposed_batches, rugged

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(("n", "population"), [(3, 7), (10, 10), (6, 40)])
def test_a_generation_gives_the_mean_and_covariance_of_the_cmaes_package(n, population):
    """That package has the tutorial's rates. We differ in those of σ and of the rank-μ update."""
    ours = CmaState(np.ones(n), 0.3, np.eye(n), population)
    theirs = CMA(np.ones(n), 0.3, population_size=population)
    rates = ours.rates
    assert (rates.mu_eff, rates.c_c, rates.c_1, rates.chi) == pytest.approx(
        (theirs._mu_eff, theirs._cc, theirs._c1, theirs._chi_n)
    )
    assert rates.c_mu == pytest.approx(theirs._cmu + 0.5 / ((n + 2) ** 2 + rates.mu_eff))
    theirs._cmu, theirs._c_sigma, theirs._d_sigma = rates.c_mu, rates.c_sigma, rates.d_sigma
    bad = theirs._weights < 0
    theirs._weights[bad] *= (1 - rates.total) / -theirs._weights[bad].sum()

    points = ours.sample(np.random.default_rng(0))
    ours.update(values := np.array([rugged(point) for point in points]))
    theirs.tell(list(zip(points, values, strict=True)))
    np.testing.assert_allclose(ours.mean, theirs.mean, 1e-12)
    np.testing.assert_allclose(ours.c, theirs._C, atol=1e-7)
    assert ours.sigma == pytest.approx(theirs._sigma, 1e-12)


def test_the_covariance_becomes_the_inverse_of_the_hessian():
    rng = np.random.default_rng(0)
    root = np.linalg.qr(rng.standard_normal((6, 6)))[0] * np.logspace(0, 3, 6)
    state = CmaState(np.ones(6), 1.0, np.eye(6), 12)
    for _ in range(250):
        state.update(np.square(state.sample(rng) @ root).sum(axis=1))
    assert np.linalg.cond(root.T @ state.c @ root) < 20  # from a million
    assert np.abs(state.mean).max() < 1e-8


@given(st.lists(st.floats(-50, 50), min_size=2, max_size=2))
def test_the_bound_transform_ends_in_the_box_and_has_an_inverse(sample):
    transform = BoundTransform(lower := np.array([-0.5, 2.0]), upper := np.array([0.5, np.inf]))
    (point,) = transform(np.array([sample]))
    assert (lower <= point).all() and (point <= upper).all()
    np.testing.assert_allclose(transform(transform.inverse(point)[None])[0], point, atol=1e-12)


def test_restarts_double_the_population_nine_times():
    batches = proposed_batches(ActiveCmaes(4), 260, objective=lambda point: 0.0)
    assert [size for size, _ in groupby(map(len, batches))] == [4 * 2**k for k in range(10)]


def test_the_diagonal_form_learns_the_scales_of_many_variables():
    scales = np.logspace(0, 3, 150)
    result = gyrelab.minimize(
        lambda x: np.square(scales * (x - 1)).sum(axis=1),
        [(-5, 5)] * 150,
        "active_cmaes",
        batched=True,
        max_evaluations=80_000,
        seed=0,
    )
    assert result.fun < 1e-8


def test_it_finds_an_optimum_on_the_bounds_beside_a_fixed_variable():
    bounds = [(-1e6, 1e6), (0.1, 0.3), (7, 7), (-3e-9, -1e-9)]
    target, scale = np.array([3e5, 0.4, 7, -1.5e-9]), np.array([1e6, 0.1, 1, 1e-9])
    result = gyrelab.minimize(
        lambda x: np.square((x - target) / scale).sum(),
        bounds,
        "active_cmaes",
        max_evaluations=1500,
        seed=0,
    )
    assert result.x == pytest.approx([3e5, 0.3, 7, -1.5e-9], rel=1e-5, abs=0)
