"""Effort, and the coarse matrices on which most steps are taken."""

import numpy as np
import pytest
import samples
import scipy.sparse as sp
import skimage.data
import twins

import hadamard
from hadamard._core.side import Side
from hadamard._objectives.coarsening import coarsened
from hadamard._objectives.squares import Squares
from hadamard._storage import coarse
from hadamard._storage.convert import local_storage
from hadamard._storage.sketches import Sketches

PHOTOGRAPH = skimage.data.camera()[1:, 3:]
rng = np.random.default_rng(0)
WORDS = sp.csr_array(
    rng.poisson(
        np.outer(rng.exponential(size=300), 30 / np.arange(1, 8001)) * rng.gamma(0.3, size=(300, 8000))
    )
)


@pytest.mark.slow
@pytest.mark.parametrize("size", [{"rank": 4}, {"rank": (3, 3, 2)}, {"svd_rank": 8}], ids=str)
def test_more_effort_takes_more_steps_to_a_lower_error(size):
    X = samples.sparse_counts(80, 100)
    quick, default, thorough = (
        hadamard.decompose(X, **size, effort=effort) for effort in ("quick", "default", "thorough")
    )
    assert quick.n_iter < default.n_iter < thorough.n_iter
    assert thorough.relative_error < min(quick.relative_error, twins.svd_error(X, 8))
    assert thorough.relative_error <= 1.001 * default.relative_error
    assert default.relative_error < min(quick.relative_error, twins.svd_error(X, 8))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"effort": "hard"}, "'quick', 'default', 'thorough'"),
        ({"effort": "quick", "method": "als"}, "method='auto'"),
    ],
)
def test_bad_effort(arguments, message):
    with pytest.raises(ValueError, match=message):
        hadamard.decompose(samples.noise(), 2, **arguments)


def test_a_small_problem_takes_few_steps():
    assert hadamard.decompose(np.random.default_rng(0).random((20, 10)), 3).n_iter < 2000


@pytest.mark.parametrize("ranks", [(3,), (3, 2), (2, 2, 2)])
@pytest.mark.parametrize("X", [PHOTOGRAPH, WORDS], ids=["merged", "selected"])
def test_a_lifted_fit_loses_exactly_what_was_left_out(X, ranks):
    fine = local_storage(X, None, 1)
    small = (
        coarse.merged(fine, 2, 3) if fine.is_dense else coarse.selected(fine, *coarse.heavy_parts(fine, 0.05))
    )
    assert 0.95 <= small.norm**2 < 1
    assert np.prod(small.X.shape) < 0.5 * np.prod(X.shape)
    W, H = (Side(0.1 * np.random.default_rng(k).random((k, sum(ranks))), ranks) for k in small.X.shape)
    lifted = [fine.fetch(side) for side in small.lift(W, H)]
    expected = 1 - small.norm**2 * (1 - Squares(small.X).loss(W, H))
    assert np.sum((fine.to_array() - twins.model(*lifted)) ** 2) == pytest.approx(expected, rel=1e-5)
    np.testing.assert_allclose(small.restrict(*lifted)[0].values, W.values)


@pytest.mark.parametrize(
    ("X", "expected"),
    [(PHOTOGRAPH, True), (WORDS, True), (rng.permutation(rng.permutation(PHOTOGRAPH).T), False)],
    ids=["photograph", "words", "shuffled"],
)
def test_coarsens_only_where_little_is_lost(X, expected):
    sketches = Sketches(local_storage(X, None, 1), 10, np.random.default_rng(0), np.float32)
    assert (coarsened(sketches, (5, 5)) is not None) == expected


@pytest.mark.parametrize("ridge", [0, 1e-3])
@pytest.mark.parametrize("X", [PHOTOGRAPH, WORDS], ids=["merged", "selected"])
def test_a_fit_stopped_on_the_coarse_matrix_is_a_fit_of_the_fine_one(X, ridge):
    seen = []
    fit = hadamard.decompose(
        X,
        5,
        ridge=ridge,
        callback=lambda iterate: seen.append(iterate.relative_error) or iterate.n_iter == 12,
    )
    assert seen[-1] == pytest.approx(twins.relative_error(X, fit), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("effort", ["quick", "default"])
@pytest.mark.parametrize("X", [PHOTOGRAPH, WORDS], ids=["merged", "selected"])
def test_coarse_fits_beat_the_svd_with_the_same_bits(X, effort):
    first, second = (hadamard.decompose(X, 6, effort=effort) for _ in range(2))
    assert samples.same_bits(first, second)
    assert first.relative_error < 0.95 * twins.svd_error(X, 12)


@pytest.mark.parametrize("limits", [{}, {"max_iter": 200}, {"ridge": 1e-4}], ids=str)
def test_a_tall_matrix_is_fitted_on_a_sample_first(limits):
    X = samples.exact(6000, 100, 4) ** 2
    fit = hadamard.decompose(X, 4, effort="quick", **limits)
    assert [stage.matrix for stage in fit.history.stages] == ["sampled", "whole"]
    assert fit.relative_error == pytest.approx(twins.relative_error(X, fit))
    assert fit.relative_error < twins.svd_error(X, 8)


@pytest.mark.slow
def test_a_detailed_photograph_gets_most_of_the_gain_of_a_long_search():
    """The SVD leaves 7.84%, one descent about 6.1%, and the lowest that is known 5.5%."""
    assert hadamard.decompose(skimage.data.camera()[::2, ::2], 16).relative_error < 0.06
