"""Every kernel against its NumPy twin, for each instruction set, over tile and vector-width edges."""

from dataclasses import dataclass

import numpy as np
import pytest
import scipy.sparse as sp
import twins
from hypothesis import example, given, settings
from hypothesis import strategies as st

from hadamard._core import dispatch, kernels, lapack, matrix, secants

ROW_EDGES = [1, 2, 3, 4, 5, 7, 8, 9, 15, 16, 17, 31, 32, 33, 63, 64, 65, 97, 130]
RANK_EDGES = [1, 2, 3, 4, 5, 6, 7, 8, 9, 12, 13, 16, 17, 25, 33]


@pytest.fixture(autouse=True, scope="module", params=dispatch.instruction_sets())
def instruction_set(request):
    before = dispatch.instruction_set()
    dispatch.use_instruction_set(request.param)
    yield
    dispatch.use_instruction_set(before)


@dataclass
class Case:
    m: int
    n: int
    r1: int
    r2: int
    dtype: type
    density: float
    threads: int
    seed: int

    def __post_init__(self):
        rng = np.random.default_rng(self.seed)

        def draw(*shape):
            return rng.standard_normal(shape).astype(self.dtype).astype(float)

        self.stored = rng.random((self.m, self.n)) < self.density
        self.X = draw(self.m, self.n) * self.stored
        self.W, self.H = draw(self.m, self.r1 + self.r2), draw(self.n, self.r1 + self.r2)
        self.gram = twins.gram(self.H, self.r1)

    def matrix(self, layout):
        if layout == "dense":
            return matrix.from_dense(4 * self.X, self.dtype, 0.25)
        if layout == "products":
            return matrix.from_products((self.X @ twins.expand(self.H, self.r1)).astype(self.dtype))
        csr = sp.csr_array(4 * self.X.astype(self.dtype))
        return matrix.from_csr(csr.indptr, csr.indices, csr.data, self.n, 0.25, layout == "observed")

    def check(self, found, expected, slack=1):
        tolerance = slack * (2e-5 if self.dtype == np.float32 else 1e-12)
        assert np.shape(found) == np.shape(expected)
        assert np.linalg.norm(found - expected) <= tolerance * max(1, np.linalg.norm(expected))

    def check_rows(self, found, expected, slack=1):
        self.check(twins.expand(found, self.r1), twins.expand(expected, self.r1), slack)


def for_cases(columns=ROW_EDGES):
    cases = st.builds(
        Case,
        m=st.sampled_from(ROW_EDGES),
        n=st.sampled_from(columns),
        r1=st.sampled_from(RANK_EDGES),
        r2=st.sampled_from(RANK_EDGES),
        dtype=st.sampled_from([np.float32, np.float64]),
        density=st.sampled_from([0, 0.03, 0.5, 1]),
        threads=st.integers(1, 3),
        seed=st.integers(0, 1000),
    )
    threaded = example(Case(300, 290, 10, 9, np.float64, 0.95, 3, 0))
    seeded = settings(max_examples=25, deadline=None, derandomize=True, database=None)
    return lambda test: seeded(threaded(given(case=cases)(test)))


# Enough columns to determine each row, so that the solution can be compared.
for_determined_cases = for_cases(columns=[95, 96, 97, 200])


@for_cases()
def test_gram(case):
    case.check(kernels.gram(case.H.astype(case.dtype), case.r1, case.threads), case.gram)


def test_gram_of_many_rows():
    side = np.random.default_rng(0).random((5000, 7), np.float32)
    np.testing.assert_allclose(kernels.gram(side, 3, 2), twins.gram(side.astype(float), 3), rtol=1e-6)


@pytest.mark.parametrize("layout", ["dense", "sparse"])
@for_cases()
def test_products(layout, case):
    X = case.matrix(layout)
    case.check(kernels.multiply(X, case.H, case.threads), case.X @ case.H)
    found = kernels.multiply_face_split(X, case.H, case.r1, case.threads)
    case.check(found, case.X @ twins.expand(case.H, case.r1))


@for_cases()
def test_residual(case):
    model = twins.model(case.W, case.H, case.r1)
    loss = kernels.residual(case.matrix("dense"), case.W, case.H, case.r1, case.threads)
    case.check(loss, np.sum((case.X - model) ** 2))
    sparse = case.matrix("sparse"), case.W, case.H, case.r1, case.threads
    case.check(kernels.residual(*sparse), np.sum((case.X - model)[case.stored] ** 2))
    case.check(kernels.overlap(*sparse), np.vdot(case.X, model))


@for_cases()
def test_gradient(case):
    loss, gradient = kernels.gradient(case.matrix("dense"), case.W, case.H, case.r1, case.threads)
    case.check(loss, np.sum((case.X - twins.model(case.W, case.H, case.r1)) ** 2))
    case.check(gradient, twins.gradient(case.X, case.W, case.H, case.r1))


def test_gradient_matches_finite_differences():
    case = Case(20, 13, 3, 2, np.float64, 1, 1, 0)
    X, point = case.matrix("dense"), np.vstack([case.W, case.H])
    direction = np.random.default_rng(1).standard_normal(point.shape)
    up, down = (kernels.residual(X, *np.split(point + h * direction, [20]), 3, 1) for h in (1e-5, -1e-5))
    slope = np.vdot(kernels.gradient(X, case.W, case.H, 3, 1)[1], direction)
    assert (up - down) / 4e-5 == pytest.approx(slope, rel=1e-7)


@pytest.mark.parametrize("layout", ["dense", "sparse", "products"])
@for_determined_cases
def test_solve_factor(layout, case):
    for second in (False, True):
        found = kernels.solve_factor(
            case.matrix(layout), case.W, case.H, case.gram, case.r1, case.threads, second=second
        )
        case.check(found, twins.solve_factor(case.X, case.W, case.H, case.r1, second), slack=10)


@pytest.mark.parametrize("layout", ["dense", "sparse", "products", "observed"])
@for_determined_cases
def test_alternate(layout, case):
    observed = case.stored if layout == "observed" else None
    repeats, start = 1 + case.seed % 2, case.W / 8
    arguments = (case.matrix(layout), start, case.H, case.gram, case.r1, case.threads)
    solved, ahead, value, energy = kernels.alternate(
        *arguments, ridge=20, repeats=repeats, previous=case.W, beta=0.5
    )
    expected = twins.alternate(case.X, start, case.H, case.r1, 20, repeats, observed)
    case.check_rows(solved, expected, slack=100)
    case.check(ahead, 1.5 * solved - 0.5 * case.W)
    case.check(np.linalg.norm(solved[:, : case.r1], axis=1), np.linalg.norm(solved[:, case.r1 :], axis=1))

    residual = (case.X - twins.model(expected, case.H, case.r1)) * (1 if observed is None else observed)
    energies = np.sum(twins.expand(expected, case.r1) ** 2, axis=1)
    values = np.sum(residual**2 - case.X**2, axis=1) + 20 * energies
    case.check(np.array([value, energy]), np.array([values.sum(), energies.sum()]), slack=100)
    case.check(kernels.alternate_by_row(*arguments, ridge=20, repeats=repeats)[1], values, slack=100)


@pytest.mark.parametrize("layout", ["dense", "observed"])
def test_singular_systems_are_still_minimised(layout):
    case = Case(40, 30, 5, 4, np.float64, 1, 1, 0)
    case.H[:, 1], case.H[:, 3] = case.H[:, 0], 0
    found = kernels.solve_factor(
        case.matrix(layout), case.W, case.H, twins.gram(case.H, 5), 5, 1, second=False
    )
    expected = twins.solve_factor(case.X, case.W, case.H, 5, second=False)
    case.check(twins.model(found, case.H, 5), twins.model(expected, case.H, 5), slack=100)


def test_a_zero_row_comes_back_to_life():
    case = Case(5, 30, 2, 2, np.float64, 1, 1, 0)
    solved = kernels.alternate(case.matrix("sparse"), 0 * case.W, case.H, case.gram, 2, 1)[0]
    assert np.all(np.sum((case.X - twins.model(solved, case.H, 2)) ** 2, axis=1) < np.sum(case.X**2, axis=1))


@pytest.mark.parametrize("layout", ["dense", "sparse", "products"])
@for_cases()
def test_flow_and_projected_descent(layout, case):
    H = twins.expand(case.H, case.r1)
    step = 0.95 / np.linalg.norm(H, 2) ** 2
    flowed = projected = case.W
    for _ in range(2):
        flowed = twins.flow(case.X, flowed, case.H, case.r1, step)
        W = twins.expand(projected, case.r1)
        projected = twins.project(W - step * (W @ H.T - case.X) @ H, case.r1)
    given = (case.matrix(layout), case.W, case.H)
    found = kernels.flow(*given, case.gram, case.r1, case.threads, step=step, repeats=2)
    case.check(found, flowed, slack=100)
    found = kernels.projected_descent(*given, H.T @ H, case.r1, case.threads, step=step, repeats=2)
    case.check_rows(found, projected, slack=100)


@for_cases()
def test_flow_in_other_units(case):
    units = np.linspace(0.5, 2, case.r1 + case.r2)
    step = 0.95 / np.linalg.norm(twins.expand(case.H / units, case.r1), 2) ** 2
    given = (case.matrix("sparse"), case.W, case.H, case.gram, case.r1, case.threads)
    expected = twins.flow(case.X, case.W * units, case.H / units, case.r1, step) / units
    case.check(kernels.flow(*given, step=step, repeats=1, units=units), expected, slack=100)


@pytest.mark.parametrize("noise", [0.05, 100])
@for_cases()
def test_project(noise, case):
    A = twins.expand(case.W, case.r1)
    A = (A + noise * np.random.default_rng(0).standard_normal(A.shape)).astype(case.dtype)
    for guess in (None, case.W):
        found = kernels.project(matrix.from_products(A), case.r1, case.r2, case.threads, guess)
        case.check_rows(found, twins.project(A.astype(float), case.r1), slack=10)
    assert np.all(np.sum(found[:, case.r1 :] * case.W[:, case.r1 :], axis=1) >= 0)


def test_project_escapes_a_guess_that_is_a_lesser_singular_vector():
    found = kernels.project(
        matrix.from_products(np.array([[3.0, 0, 0, 2]])), 2, 2, 1, np.array([[0.0, 1, 0, 1]])
    )
    np.testing.assert_allclose(twins.expand(found, 2), [[3, 0, 0, 0]], atol=1e-14)


@for_determined_cases
def test_blocks(case):
    W, r1 = case.W.astype(case.dtype), case.r1
    blocks = kernels.factor_blocks(W, case.gram, r1, case.threads, damping=0.1, ridge=2)
    expected = np.empty_like(case.W)
    for i, row in enumerate(case.W):
        for solved, fixed in (slice(r1), slice(r1, None)), (slice(r1, None), slice(r1)):
            design = (case.H[:, fixed] @ row[fixed])[:, None] * case.H[:, solved]
            N = design.T @ design
            N += np.diag(0.1 * np.diag(N) + 2 * row[fixed] @ row[fixed])
            expected[i, solved] = np.linalg.solve(N, row[solved])
    found = np.empty_like(W)
    kernels.solve_blocks(blocks, W, r1, case.threads, scale=2, out=found)
    case.check(found, 2 * expected, slack=10)


@for_cases()
def test_balance(case):
    found = kernels.balance(case.W.astype(case.dtype), case.r1, case.threads)
    case.check_rows(found, case.W)
    case.check(np.linalg.norm(found[:, : case.r1], axis=1), np.linalg.norm(found[:, case.r1 :], axis=1))


@for_cases()
def test_transposed_csr(case):
    transposed = matrix.transposed_csr(case.matrix("sparse"), case.threads)
    case.check(kernels.multiply(transposed, case.W, 1), case.X.T @ case.W)


def test_gathers_from_a_side_larger_than_the_cache():
    rng = np.random.default_rng(0)
    X, H = sp.random(70, 40_000, 0.001, "csr", random_state=0), rng.standard_normal((40_000, 9))
    packed = matrix.from_csr(X.indptr, X.indices, X.data, 40_000)
    np.testing.assert_allclose(kernels.multiply(packed, H, 2), X @ H, atol=1e-12)
    np.testing.assert_allclose(
        kernels.multiply_face_split(packed, H, 4, 2), X @ twins.expand(H, 4), atol=1e-12
    )


@for_cases()
def test_largest_eigenvalue(case):
    for A in case.H, case.W.T, np.eye(case.n):
        assert lapack.largest_eigenvalue(A.T @ A) == pytest.approx(np.linalg.norm(A, 2) ** 2, rel=1e-11)


def test_two_loop_equals_the_bfgs_update():
    rng = np.random.default_rng(0)
    inverse, pairs, gradient = 0.5 * np.eye(7), [], rng.standard_normal(7)
    for move in rng.standard_normal((3, 7)):
        change = move * np.arange(1, 8)
        pairs.append((move, change, move @ change))
        V = np.eye(7) - np.outer(change, move) / (move @ change)
        inverse = V.T @ inverse @ V + np.outer(move, move) / (move @ change)
    np.testing.assert_allclose(secants.two_loop(gradient, pairs, lambda x: 0.5 * x), -inverse @ gradient)


def test_drivers_refuse_arrays_that_do_not_fit():
    case = Case(9, 8, 2, 2, np.float64, 1, 1, 0)
    with pytest.raises(ValueError, match="shape"):
        kernels.residual(case.matrix("dense"), case.W, case.H[:-1], 2, 1)
    with pytest.raises(ValueError, match="layout"):
        kernels.gradient(case.matrix("sparse"), case.W, case.H, 2, 1)
    with pytest.raises(ValueError, match="at least one column"):
        kernels.gram(case.W, 4, 1)
