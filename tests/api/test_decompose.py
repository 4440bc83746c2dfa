"""The default solver's promises, and the loop around every solver."""

import itertools
import time

import numpy as np
import pytest
import samples
import scipy.io
import scipy.sparse as sp
import twins
from hypothesis import given, settings
from hypothesis import strategies as st
from samples import METHODS, STARTS

import hadamard
from hadamard._core.side import Side
from hadamard._objectives.squares import Squares


@pytest.mark.slow
@settings(max_examples=300, deadline=None, derandomize=True, database=None)
@given(
    m=st.sampled_from([1, 2, 3, 7, 8, 9, 16, 17, 33, 65]),
    n=st.sampled_from([1, 2, 3, 7, 8, 9, 16, 17, 33, 97]),
    dtype=st.sampled_from([np.float32, np.float64, np.int16]),
    density=st.sampled_from([0.02, 0.3, 1]),
    sparse=st.booleans(),
    method=st.sampled_from(METHODS),
    init=st.sampled_from(STARTS),
    seed=st.integers(0, 10**6),
)
def test_any_fit_reports_its_true_error(m, n, dtype, density, sparse, method, init, seed):
    rng = np.random.default_rng(seed)
    dense = (5 * rng.standard_normal((m, n)) * (rng.random((m, n)) < density)).astype(dtype)
    X = sp.csr_array(dense) if sparse else dense.copy()
    r1, r2 = rng.integers(1, min(m, n, 9) + 1, 2)
    init = "svd" if init.startswith("fs") and r1 * r2 > min(m, n) else init
    seen = []
    fit = hadamard.decompose(X, (r1, r2), method=method, init=init, max_iter=6, callback=seen.append)
    assert [F.shape for F in samples.factors_of(fit)] == [(m, r1), (n, r1), (m, r2), (n, r2)]
    assert fit.dtype == (np.float32 if dtype == np.float32 else np.float64)
    assert fit.relative_error == pytest.approx(twins.relative_error(dense, fit), rel=1e-5, abs=1e-9)
    if init != "all":  # whose callback sees several runs
        start = hadamard.decompose(X, (r1, r2), method=method, init=init, max_iter=0)
        stopped = [start, *(iterate.to_decomposition() for iterate in seen)]
        true_errors = np.array([twins.relative_error(dense, each) for each in stopped])
        np.testing.assert_allclose(fit.history.objectives, true_errors**2, rtol=1e-3, atol=1e-5)
        np.testing.assert_allclose(fit.history.errors**2, true_errors**2, rtol=1e-3, atol=1e-5)
        assert np.all(np.diff(true_errors**2) <= 1e-5)
    np.testing.assert_array_equal(X.toarray() if sparse else X, dense)


@pytest.mark.parametrize("method", ["als", "manbcd", "projbcd", "bcd"])
def test_dense_and_sparse_and_threads_agree(method):
    X, start = samples.counts(300, 400), samples.factors(300, 400, 5, 4)
    expected, *others = (
        hadamard.decompose(
            layout(X), (5, 4), method=method, init=start, max_iter=8, n_threads=threads
        ).history.errors
        for layout, threads in itertools.product([np.asarray, sp.csr_array], [1, 2])
    )
    np.testing.assert_allclose(others, [expected] * 3, rtol=1e-8)


@pytest.mark.parametrize("method", ["auto", "lbfgs"])
@pytest.mark.parametrize("seed", range(3))
def test_crosses_the_plateau_to_exact_recovery(method, seed):
    assert hadamard.decompose(samples.exact(150, 130, 8, seed), 8, method=method).relative_error < 1e-10


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
def test_recovers_a_signed_product(layout):
    assert hadamard.decompose(layout(samples.exact(80, 70, 3, signed=True)), 3).relative_error < 1e-10


@pytest.mark.parametrize(
    "X",
    [samples.photograph(), samples.noise(70, 50), samples.sparse_counts(150, 200)],
    ids=["photo", "noise", "counts"],
)
def test_default_beats_the_svd_of_its_size_with_tame_factors(X):
    fit = hadamard.decompose(X, 5)
    assert fit.relative_error < twins.svd_error(X, 10)
    assert fit.stop_reason == "converged"
    for first, second in (fit.W1, fit.W2), (fit.H1, fit.H2):
        np.testing.assert_allclose(np.linalg.norm(first, axis=1), np.linalg.norm(second, axis=1))
    rounded = hadamard.decompose(
        X, 5, init=[F.astype(np.float32) for F in samples.factors_of(fit)], max_iter=0
    )
    assert rounded.relative_error == pytest.approx(fit.relative_error, rel=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "rank", "published"), [("tr23", 6, 0.0926), ("classic", 4, 0.9056)])
def test_default_beats_the_paper(reference, name, rank, published):
    X = scipy.io.loadmat(reference(f"data/{name}.mat"))["dtm"]
    assert hadamard.decompose(X, rank).relative_error < published


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("rank", [(2, 6), (6, 2), (6, 6)])
def test_never_worse_than_the_svd_that_it_contains(layout, rank):
    X = samples.noise(40, 6) @ samples.noise(6, 30, 1) + 1e-6 * samples.noise(40, 30, 2)
    stuck = [np.zeros_like(F) for F in samples.factors(40, 30, *rank)]
    for init in "auto", stuck:
        assert hadamard.decompose(layout(X), rank, init=init).relative_error <= twins.svd_error(X, 6) * (
            1 + 1e-6
        )


@pytest.mark.parametrize("method", ["auto", "als", "lbfgs"])
def test_a_ridge_fit_is_stationary_at_any_scale(method):
    X, ridge = samples.noise(), 0.02
    fit = hadamard.decompose(1e6 * X, 2, method=method, ridge=ridge, tol=1e-12)
    unit = np.linalg.norm(1e6 * X) ** -0.25
    W, H = unit * np.hstack([fit.W1, fit.W2]), unit * np.hstack([fit.H1, fit.H2])
    rows = np.vstack([W, H])
    weights = np.repeat([np.sum(rows[:, 2:] ** 2, axis=1), np.sum(rows[:, :2] ** 2, axis=1)], 2, axis=0).T
    assert (
        np.linalg.norm(
            twins.gradient(X / np.linalg.norm(X), Side(W, (2, 2)), Side(H, (2, 2))) + ridge * weights * rows
        )
        < 1e-5
    )
    assert fit.ridge == ridge


@pytest.mark.parametrize("method", METHODS)
class TestStopping:
    def fit(self, method, **arguments):
        return hadamard.decompose(samples.noise(), 2, method=method, **arguments)

    @pytest.mark.slow
    def test_tol_zero_runs_to_max_iter(self, method):
        fit = self.fit(method, max_iter=300, tol=0)
        assert (fit.n_iter, fit.stop_reason, len(fit.history.seconds)) == (300, "max_iter", 301)
        assert np.all(np.diff(fit.history.seconds) >= 0)

    def test_tolerance(self, method):
        assert self.fit(method, tol=1e-2).stop_reason == "converged"

    def test_max_time(self, method, monkeypatch):
        ticks = itertools.count(time.perf_counter(), 1e-3)
        monkeypatch.setattr(time, "perf_counter", lambda: next(ticks))
        fit = self.fit(method, max_time=0.5, tol=0)
        assert fit.stop_reason == "max_time"
        assert fit.history.seconds[-2] < 0.5

    def test_callback(self, method):
        seen = []
        fit = self.fit(method, callback=lambda iterate: seen.append(iterate) or iterate.n_iter == 3)
        assert (fit.stop_reason, fit.n_iter, [iterate.n_iter for iterate in seen]) == (
            "callback",
            3,
            [1, 2, 3],
        )
        assert seen[1].to_decomposition().relative_error == pytest.approx(seen[1].relative_error, rel=1e-5)

    def test_resuming_starts_where_the_fit_ended(self, method):
        first = self.fit(method, max_iter=3)
        second = self.fit(method, init=first, max_iter=10)
        assert second.history.errors[0] == pytest.approx(first.relative_error, rel=1e-12)
        assert second.relative_error < first.relative_error


@pytest.mark.slow
def test_a_long_budget_is_spent_on_other_minima():
    X = samples.sparse_counts(60, 80)
    brief, long = (hadamard.decompose(X, 4, max_iter=count, tol=0) for count in (300, 6000))
    assert long.relative_error < 0.999 * brief.relative_error


@pytest.mark.parametrize("period", [2, 3, 7])
def test_a_gain_faked_by_rounding_is_not_returned(monkeypatch, period):
    X, sweep, count, faults = samples.sparse_counts(60, 80), Squares.sweep, itertools.count(1), []

    def faulty_sweep(self, at, settings):
        position, step = sweep(self, at, settings)
        if at.W.dtype == np.float32 and settings.ridge == 0 and next(count) % period == 0:
            faults.append(wrong := position.W.like(1.5 * position.W.values))
            return position._replace(W=wrong), step._replace(W=wrong, loss=0.9 * step.loss)
        return position, step

    sound = hadamard.decompose(X, 4)
    monkeypatch.setattr(Squares, "sweep", faulty_sweep)
    assert twins.relative_error(X, hadamard.decompose(X, 4)) < 1.1 * sound.relative_error
    assert faults


def test_checkpoint(tmp_path):
    X, path = samples.noise(), tmp_path / "fit.npz"
    fit = hadamard.decompose(X, 2, max_iter=4, callback=hadamard.checkpoint(path, every=0))
    assert samples.same_bits(hadamard.load(path), fit)
    hadamard.decompose(X, 2, max_iter=4, callback=hadamard.checkpoint(path, every=3600))
    assert (hadamard.load(path).n_iter, hadamard.load(path).stop_reason) == (1, "running")


def test_silent_unless_asked(capfd):
    hadamard.decompose(samples.noise(), 2, max_iter=5)
    assert capfd.readouterr() == ("", "")
    hadamard.decompose(samples.noise(), 2, max_iter=5, progress=True)
    out, err = capfd.readouterr()
    assert (out, "iteration 5, error" in err) == ("", True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"method": "newton"}, "method must be one of"),
        ({"init": "zeros"}, "init must be one of"),
        ({"init": 3}, "four factors"),
        ({"init": "fs", "rank": 5}, r"r1 \* r2 <= min"),
        ({"max_iter": -1}, "max_iter"),
        ({"max_iter": 2.5}, "max_iter"),
        ({"max_time": np.nan}, "max_time"),
        ({"tol": -1}, "tol"),
        ({"ridge": "much"}, "ridge"),
        ({"ridge": 0.1, "method": "bcd"}, "takes no ridge"),
        ({"missing": "zero"}, "missing must be"),
        ({"n_threads": 0}, "n_threads"),
        ({"random_state": "x"}, "random_state"),
        ({"callback": 1}, "callback"),
        ({"options": {"step": 1}}, "no option 'step'"),
        ({"method": "manbcd", "options": {"step": 0}}, "step"),
        ({"method": "manbcd", "options": {"rescale": "no"}}, "rescale"),
        ({"method": "bcd", "options": {"momentum": (1, 2)}}, "five numbers"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hadamard.decompose(samples.noise(), **{"rank": 2} | arguments)


class TestToError:
    @pytest.mark.slow
    @pytest.mark.parametrize("seed", range(8))
    def test_finds_the_rank_of_an_exact_product(self, seed):
        fit = hadamard.decompose_to_error(samples.exact(60, 50, 4, seed), 1e-6)
        assert (fit.rank, fit.relative_error <= 1e-6) == ((4, 4), True)

    @pytest.mark.parametrize("seed", range(6))
    @pytest.mark.slow
    def test_does_not_settle_for_the_rank_of_the_products_svd(self, seed):
        assert hadamard.decompose_to_error(samples.exact(40, 40, 3, seed), 1e-6).rank == (3, 3)

    def test_one_rank_less_does_not_do(self):
        X = samples.sparse_counts(50, 60)
        fit = hadamard.decompose_to_error(X, 0.2)
        assert twins.relative_error(X, fit) <= 0.2 < hadamard.decompose(X, fit.rank[0] - 1).relative_error

    def test_refusals(self):
        with pytest.raises(ValueError, match="no rank up to 2"):
            hadamard.decompose_to_error(samples.noise(), 0.01, max_rank=2)
        with pytest.raises(ValueError, match="0.05 for 5%"):
            hadamard.decompose_to_error(samples.noise(), 5)
