"""The paper's methods and starts against its authors' traces and against their definitions."""

import itertools

import numpy as np
import published_twins
import pytest
import samples
import scipy.sparse as sp
import twins

import hadamard
from hadamard._core.side import Side
from hadamard._solvers.published.fixed_rank import Point


def twin_trace(method, X, start, length):
    errors = published_twins.errors(method, X, Side.join(start[::2]), Side.join(start[1::2]))
    return list(itertools.islice(errors, length))


def own_trace(method, X, start, length):
    ranks, options = (
        (start[0].shape[1], start[2].shape[1]),
        {"momentum": None} if method == "projbcd" else None,
    )
    fit = hadamard.decompose(X, ranks, method=method, init=start, max_iter=length - 1, tol=0, options=options)
    return fit.history.errors


@pytest.mark.parametrize("method", ["manbcd", "projbcd", "bcd"])
@pytest.mark.parametrize("name", ["dense_3x3", "signed_2x4", "sparse_4x3"])
def test_parity_with_the_authors_code(reference, name, method):
    trace = np.load(reference(f"parity/{name}.npz"))
    X, start, expected = trace["X"], [trace[key] for key in ("W1", "H1", "W2", "H2")], trace[method]
    found = own_trace(method, sp.csr_array(X) if trace["sparse"] else X, start, len(expected))
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-8)
    np.testing.assert_allclose(twin_trace(method, X, start, len(expected)), expected, rtol=0, atol=1e-8)


@pytest.mark.parametrize("method", ["manbcd", "projbcd", "bcd"])
@pytest.mark.parametrize(
    ("X", "layout"),
    [(samples.noise(), np.asarray), (samples.documents(25, 30, 40), sp.csr_array)],
    ids=["dense", "sparse"],
)
def test_parity_with_the_twins(X, layout, method):
    """Stands in for the test above where the authors' traces are absent."""
    X, start = X / np.linalg.norm(X), hadamard.initialize(X / np.linalg.norm(X), (3, 2), "fs")
    found = own_trace(method, layout(X), start, 20)
    np.testing.assert_allclose(found, twin_trace(method, X, start, 20), rtol=0, atol=1e-8)


@pytest.mark.parametrize(
    ("X", "rank", "method"),
    [
        (sp.csr_array(samples.documents(200, 300)), 3, "manbcd"),
        (samples.exact_of(90, 80, (9, 9)) ** 3, 4, "bcd"),
    ],
    ids=["documents", "dense"],
)
def test_the_default_is_as_low_as_the_best_of_the_papers_starts(X, rank, method):
    """Stands in for the comparisons with the paper's tables."""
    published = hadamard.decompose(X, rank, method=method, init="all", max_iter=300)
    assert hadamard.decompose(X, rank).relative_error < 1.005 * published.relative_error


def one_iteration(method, **options):
    X = samples.noise() / np.linalg.norm(samples.noise())
    W1, H1, W2, H2 = start = [0.3 * F for F in samples.factors(*X.shape, 3, 2, signed=True)]
    fit = hadamard.decompose(X, (3, 2), method=method, init=start, max_iter=1, options=options)
    return X, Side.join([W1, W2]), Side.join([H1, H2]), fit.to_array()


@pytest.mark.parametrize("method", ["manbcd", "projbcd"])
def test_plain_two_block_iteration(method):
    X, W, H, found = one_iteration(method, momentum=None, rescale=False, step=0.7, inner_iterations=3)

    def update(X, side, other):
        expanded = twins.expand(other)
        step = 0.7 / np.linalg.norm(expanded, 2) ** 2
        for _ in range(3):
            moved = twins.expand(side) - step * (twins.model(side, other) - X) @ expanded
            side = twins.flow(X, side, other, step) if method == "manbcd" else twins.project(moved, (3, 2))
        return side

    W = update(X, W, H)
    np.testing.assert_allclose(found, twins.model(W, update(X.T, H, W)), atol=1e-11)


def test_bcd_takes_its_blocks_in_the_published_order():
    X, W, H, found = one_iteration("bcd", momentum=None)
    for which in 1, 0:
        H = twins.solve_factor(X.T, H, W, which)
        W = twins.solve_factor(X, W, H, which)
    np.testing.assert_allclose(found, twins.model(W, H), atol=1e-11)


@pytest.mark.slow
def test_bcd_still_descends_after_long_extrapolation():
    errors = hadamard.decompose(samples.photograph(), 8, method="bcd", max_iter=1500, tol=0).history.errors
    assert errors[-1] < (1 - 1e-6) * errors[-200]


@pytest.mark.parametrize("scaled", [True, False])
def test_gradient_descent_iteration(scaled):
    X, W, H, found = one_iteration("scaled-gd", rescale=scaled)
    for moved, fixed in (slice(3), slice(3, 5)), (slice(3, 5), slice(3)):
        for data, side, other in (X, W, H), (X.T, H, W):
            gram = other.values[:, moved].T @ other.values[:, moved]
            K = np.linalg.inv(gram) if scaled else np.eye(len(gram)) / np.linalg.norm(gram, 2)
            rate = 1 / np.max((side.values[:, fixed] @ other.values[:, fixed].T) ** 2)
            side.values[:, moved] -= rate * twins.gradient(data, side, other)[: len(side), moved] @ K
    np.testing.assert_allclose(found, twins.model(W, H), atol=1e-11)


@pytest.mark.parametrize("method", ["manbcd", "projbcd"])
def test_extrapolation_and_rescaling_each_help(method):
    def error(**options):
        return hadamard.decompose(
            samples.photograph(), 5, method=method, max_iter=150, options=options
        ).relative_error

    assert error() < min(error(momentum=None), error(rescale=False))


class TestTrustRegionGeometry:
    @pytest.fixture
    def at(self):
        W1, H1, W2, H2 = samples.factors(23, 17, 3, 2, signed=True)
        return Point.from_sides(samples.noise(), Side.join([W1, W2]), Side.join([H1, H2]))

    def tangent(self, at, seed):
        Z = samples.noise(seed=seed)
        return np.hstack([at.first.project(Z), at.second.project(Z[::-1])])

    @pytest.mark.parametrize("order", [1, 2])
    def test_taylor_remainder(self, at, order):
        along, steps = self.tangent(at, 1), np.array([4e-3, 1e-3])
        model = at.loss / 2 + steps * np.vdot(at.gradient(), along)
        if order == 2:
            model += steps**2 / 2 * np.vdot(at.hessian(along), along)
        remainders = abs(np.array([at.retract(step * along).loss / 2 for step in steps]) - model)
        assert np.log(remainders[0] / remainders[1]) / np.log(4) == pytest.approx(order + 1, abs=0.1)

    def test_hessian_is_symmetric(self, at):
        a, b = self.tangent(at, 1), self.tangent(at, 2)
        assert np.vdot(at.hessian(a), b) == pytest.approx(np.vdot(a, at.hessian(b)), rel=1e-10)

    def test_converges_to_an_exact_product(self):
        fit = hadamard.decompose(samples.exact(40, 30, 2), 2, method="Manopt", init="fs")
        assert (fit.method, fit.relative_error < 1e-10) == ("trust-region", True)


def truncated(X, rank):
    U, s, Vt = np.linalg.svd(X)
    return (U[:, :rank] * s[:rank]) @ Vt[:rank]


@pytest.mark.parametrize("layout", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("X", [samples.noise(), abs(samples.noise(17, 23))], ids=["signed", "positive"])
def test_svd_start(X, layout):
    root = np.sqrt(abs(X))
    expected = truncated(root, 2) * truncated(np.sign(X) * root, 3)
    np.testing.assert_allclose(
        samples.product(*hadamard.initialize(layout(X), (2, 3), "svd")), expected, atol=1e-9
    )


@pytest.mark.parametrize("name", ["fs", "fsl", "fsr"])
def test_face_split_starts(name):
    X = samples.noise()
    U, s, Vt = np.linalg.svd(X)

    def nearest(A):
        return twins.expand(twins.project(A, (2, 3)))

    W, H = nearest(U[:, :6] * s[:6] ** 0.5), nearest(Vt[:6].T * s[:6] ** 0.5)
    if name == "fsl":
        W = nearest(X @ np.linalg.pinv(H).T)
    if name == "fsr":
        H = nearest(X.T @ np.linalg.pinv(W).T)
    np.testing.assert_allclose(samples.product(*hadamard.initialize(X, (2, 3), name)), W @ H.T, atol=1e-9)


@pytest.mark.parametrize("name", ["random", "kmeans"])
def test_rough_starts_are_optimally_scaled(name):
    X = samples.counts()
    start = samples.product(*hadamard.initialize(X, 3, name))
    assert np.vdot(X, start) / np.vdot(start, start) == pytest.approx(1)


def test_kmeans_finds_two_plain_clusters():
    X = np.repeat([[9.0, 1, 4, 0], [0, 4, 1, 9]], 10, axis=0) + 0.01 * abs(samples.noise(20, 4))
    assert hadamard.decompose(X, 2, init="kmeans", max_iter=0).relative_error < 0.05


@pytest.mark.parametrize(("init", "max_iter"), [("best", 0), ("all", 8)])
def test_best_and_all_take_the_lowest_of_four(init, max_iter):
    def fit(name):
        return hadamard.decompose(samples.noise(), 3, method="bcd", init=name, max_iter=max_iter)

    lowest = min(map(fit, ["svd", "fs", "fsl", "fsr"]), key=lambda each: each.relative_error)
    assert (fit(init).init, fit(init).relative_error) == (lowest.init, pytest.approx(lowest.relative_error))


def test_project_and_face_split():
    A = samples.noise(9, 6) * 10.0 ** np.arange(-280, 350, 70)[:, None]
    W1, W2 = hadamard.project(A, (2, 3))
    np.testing.assert_allclose(hadamard.face_split(W1, W2), twins.expand(twins.project(A, (2, 3))), rtol=1e-9)
    np.testing.assert_array_equal(hadamard.face_split([[1, 2]], [[3, 4, 5]]), [np.kron([1, 2], [3, 4, 5])])
    assert hadamard.project(np.ones((3, 4), np.float32), 2)[0].dtype == np.float32
    with pytest.raises(ValueError, match="4 columns"):
        hadamard.project(A, 2)
    with pytest.raises(ValueError, match="same number of rows"):
        hadamard.face_split(A, A[1:])


@pytest.mark.parametrize(
    "X",
    [
        samples.noise(),
        samples.sparse_counts(60, 80),
        samples.sparse_counts(1100, 1200, mean=0.02),
        samples.noise(30, 6) @ samples.noise(6, 30, 1),
    ],
    ids=["dense", "sparse", "large sparse", "rank 6"],
)
def test_compare_with_svd(X):
    fit = hadamard.decompose(X, 3, max_iter=60)
    squares = np.linalg.svd(X.toarray() if sp.issparse(X) else X, compute_uv=False) ** 2
    errors = np.sqrt(np.cumsum(squares[::-1])[::-1] / squares.sum())
    if errors[6] < fit.relative_error:
        rank = np.flatnonzero(errors >= fit.relative_error).max()
    else:
        rank = np.flatnonzero(errors <= fit.relative_error).min()
    found = hadamard.compare_with_svd(X, fit)
    assert (found.equivalent_rank, found.gain) == (rank, pytest.approx((rank - 6) / 6))
    assert (found.svd_error, found.relative_error) == pytest.approx((errors[6], fit.relative_error))


def test_an_exact_product_is_worth_rank_r_squared():
    X = samples.exact(40, 30, 3)
    assert hadamard.compare_with_svd(X, hadamard.decompose(X, 3)).equivalent_rank == 9
