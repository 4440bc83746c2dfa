"""Fitting the known entries only."""

import numpy as np
import pytest
import samples
import scipy.sparse as sp
import twins
from samples import METHODS, STARTS

import hadamard


def hidden_error(X, fit, hidden):
    return twins.relative_error(X, fit, hidden)


@pytest.mark.parametrize("seed", [0, 1])
def test_completes_an_exact_product(seed):
    X = samples.exact(70, 60, 2, signed=True)
    gappy, hidden = samples.hide(X, 0.4)
    assert hidden_error(X, hadamard.decompose(gappy, 2, missing="nan", random_state=seed), hidden) < 1e-6


def test_als_converges_from_a_nearby_start():
    truth = samples.factors(70, 60, 2, 2, signed=True)
    gappy, hidden = samples.hide(samples.product(*truth), 0.4)
    start = [F + 0.1 * G for F, G in zip(truth, samples.factors(70, 60, 2, 2, 1, signed=True), strict=True)]
    fit = hadamard.decompose(gappy, 2, method="als", init=start, missing="nan")
    assert hidden_error(samples.product(*truth), fit, hidden) < 1e-6


@pytest.mark.parametrize("init", STARTS)
@pytest.mark.parametrize("method", ["auto", "als"])
def test_three_ways_to_mark_gaps_agree(method, init):
    X = samples.counts()
    gappy, hidden = samples.hide(X, 0.3)
    stored = sp.coo_array((X[~hidden], np.nonzero(~hidden)), X.shape)
    assert np.any(stored.data == 0)
    first, *others = (
        hadamard.decompose(form, 2, method=method, init=init, missing=missing, max_iter=20)
        for form, missing in [
            (gappy, "nan"),
            (np.ma.array(X + 99 * hidden, mask=hidden), "nan"),
            (stored, "unstored"),
        ]
    )
    assert all(samples.same_bits(fit, first) for fit in others)
    assert first.relative_error == pytest.approx(twins.relative_error(X, first, ~hidden))
    assert np.array_equal(np.isnan(gappy), hidden)


@pytest.mark.parametrize("method", ["auto", "als"])
def test_unobserved_rows_and_columns_are_zero(method):
    gappy = samples.noise()
    gappy[3] = gappy[:, 5] = gappy[4, 1:] = np.nan
    fit = hadamard.decompose(gappy, 3, method=method, missing="nan")
    assert np.isfinite(fit.to_array()).all()
    assert not (fit[3].any() or fit[:, 5].any())


@pytest.mark.parametrize("known", [0, 1, 2, 5])
def test_next_to_nothing_known(known):
    gappy = np.full((6, 5), np.nan)
    gappy.flat[: 6 * known : 6] = 2
    assert np.abs(hadamard.decompose(gappy, 2, missing="nan").to_array()).max() < 5


def test_the_default_does_not_overfit():
    X = samples.photograph()
    gappy, hidden = samples.hide(X, 0.85)
    fit, free = (
        hadamard.decompose(gappy, 8, method=method, missing="nan", max_iter=400) for method in ("auto", "als")
    )
    assert fit.ridge > 0
    assert hidden_error(X, fit, hidden) < min(0.35, hidden_error(X, free, hidden))
    assert hadamard.decompose(gappy, 8, missing="nan", init=fit, max_iter=5).ridge == fit.ridge


@pytest.mark.slow
def test_half_of_the_dog(reference):
    from PIL import Image

    X = np.asarray(Image.open(reference("data/rgb_dog.jpg")), dtype=float)[..., 0]
    gappy, hidden = samples.hide(X, 0.5)
    assert hidden_error(X, hadamard.decompose(gappy, 10, missing="nan"), hidden) <= 0.075


def test_transform_follows_the_fit():
    X = samples.exact(110, 60, 2, signed=True)
    gappy, hidden = samples.hide(X, 0.3)
    rows = hadamard.decompose(gappy[:80], 2, missing="nan").transform(gappy[80:])
    assert hidden_error(X[80:], rows, hidden[80:]) < 1e-5
    complete = hadamard.decompose(X[:80], 2)
    assert hidden_error(X[80:], complete.transform(gappy[80:], missing="nan"), hidden[80:]) < 1e-5
    with pytest.raises(ValueError, match='missing="nan"'):
        complete.transform(gappy[80:])


@pytest.mark.parametrize("method", [name for name in METHODS if name not in ("auto", "als")])
def test_other_methods_say_that_they_cannot(method):
    with pytest.raises(ValueError, match="cannot fit missing entries; use 'auto' or 'als'"):
        hadamard.decompose(samples.noise(), 2, method=method, missing="nan")


def test_mismatched_markers():
    with pytest.raises(ValueError, match="is for sparse X"):
        hadamard.decompose(samples.noise(), 2, missing="unstored")
    with pytest.raises(ValueError, match="is for dense X"):
        hadamard.decompose(samples.sparse_counts(), 2, missing="nan")
    with pytest.raises(ValueError, match="infinity at row 1, column 0"):
        hadamard.decompose([[np.nan, 1], [np.inf, 2]], 1, missing="nan")


@pytest.mark.parametrize("layout", ["coo", "csr", "csc"])
def test_a_position_stored_twice_is_named(layout):
    X = sp.coo_array(([4.0, 1, 5], ([1, 0, 1], [2, 0, 2])), (3, 3))
    if layout != "coo":
        parts = (
            ([1.0, 4, 5], [0, 2, 2], [0, 1, 3, 3])
            if layout == "csr"
            else ([1.0, 4, 5], [0, 1, 1], [0, 1, 1, 3])
        )
        X = getattr(sp, f"{layout}_array")(parts, (3, 3))
    with pytest.raises(ValueError, match="row 1, column 2 more than once"):
        hadamard.decompose(X, 1, missing="unstored")


class TestSelection:
    @pytest.mark.slow
    def test_finds_the_true_rank(self):
        X = samples.exact(90, 80, 3, signed=True)
        gappy, hidden = samples.hide(X + 0.3 * samples.noise(90, 80), 0.3)
        selection = hadamard.select_by_holdout(gappy, missing="nan")
        assert selection.rank == selection.fit.rank == (3, 3)
        assert hidden_error(X, selection.fit, hidden) < 0.08
        assert {trial.rank for trial in selection.trials} >= {(2, 2), (4, 4)}
        assert str(selection).count("chosen") == 1

    def test_compares_what_it_is_given(self):
        selection = hadamard.select_by_holdout(samples.noise(40, 30), [2, (2, 3)], [0, 0.2])
        assert [(trial.rank, trial.ridge) for trial in selection.trials] == [
            ((2, 2), 0.2), ((2, 2), 0), ((2, 3), 0.2), ((2, 3), 0),
        ]  # fmt: skip
        assert selection.ridge == selection.fit.ridge == 0.2  # noise cannot be predicted
        assert selection.trials[1].training_error < 1 < selection.trials[1].holdout_error

    @pytest.mark.parametrize("arguments", [{"ranks": 3}, {"ranks": [0]}, {"ridges": [-1]}, {"holdout": 1}])
    def test_bad_arguments(self, arguments):
        with pytest.raises(ValueError, match=next(iter(arguments)).rstrip("s")):
            hadamard.select_by_holdout(samples.noise(), **arguments)
