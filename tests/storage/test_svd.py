"""The truncated SVD against LAPACK, on the spectra that trouble Lanczos."""

import numpy as np
import pytest
import samples
import scipy.sparse as sp
import twins

import hadamard


def cliques():
    return sp.block_diag(
        [np.ones((30, 30)) - np.eye(30)] * 40 + [sp.random(300, 300, 0.05, random_state=0)], "csr"
    )


def with_spectrum(values):
    U, V = (np.linalg.qr(samples.noise(k, len(values), k))[0] for k in (400, 350))
    return (U * values) @ V.T


MATRICES = {
    "cliques": cliques,
    "identity": lambda: sp.eye_array(1100, 1200, format="csr"),
    "repeated": lambda: with_spectrum([5] * 7 + [3] * 7 + [*np.linspace(2, 1, 200)]),
    "clustered": lambda: with_spectrum([*(2 + 1e-7 * np.arange(25)), *np.linspace(1.99, 1, 200)]),
    "zeros": lambda: with_spectrum([3, 2, 2]),
    "graded": lambda: with_spectrum(10.0 ** -np.arange(15)),
    "faint noise": lambda: with_spectrum([1, 1, *np.linspace(1e-8, 5e-9, 200)]),
    "one giant": lambda: with_spectrum([90, *np.linspace(1.5, 1, 200)]),
    "flat": lambda: samples.noise(300, 500),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", MATRICES)
@pytest.mark.parametrize("layout", ["as given", "sparse, transposed"])
@pytest.mark.parametrize("rank", [10, 30])
def test_agrees_with_lapack_and_with_itself(name, layout, rank):
    X = MATRICES[name]() if layout == "as given" else sp.csr_array(MATRICES[name]().T)
    fit, expected = hadamard.decompose(X, (1, rank)), twins.svd_error(X, rank)
    assert twins.relative_error(X, fit) == pytest.approx(expected, rel=1e-7, abs=1e-14)
    assert samples.same_bits(hadamard.decompose(X, (1, rank)), fit)


def test_a_wide_block_of_sparse_rows():
    X = sp.random(900, 800, 0.01, random_state=0)
    assert hadamard.decompose(X, (80,)).relative_error == pytest.approx(twins.svd_error(X, 80), rel=1e-10)


def test_compare_with_svd_finds_every_copy_of_a_singular_value():
    X = cliques()
    versus = hadamard.compare_with_svd(X, hadamard.decompose(X, 5, max_iter=20))
    assert versus.svd_error == pytest.approx(twins.svd_error(X, 10), rel=1e-9)
