"""Seeded matrices, and the names to run them through."""

import numpy as np
import pytest
import scipy.sparse as sp

METHODS = ["auto", "als", "lbfgs", "manbcd", "projbcd", "bcd", "trust-region", "scaled-gd"]
STARTS = ["auto", "svd", "fs", "fsl", "fsr", "random", "kmeans", "best", "all"]


def factors(m, n, r1, r2, seed=0, signed=False):
    rng = np.random.default_rng(seed)
    draw = rng.standard_normal if signed else rng.random
    return draw((m, r1)), draw((n, r1)), draw((m, r2)), draw((n, r2))


def product(W1, H1, W2, H2):
    return (W1 @ H1.T) * (W2 @ H2.T)


def exact(m, n, rank, seed=0, signed=False):
    return product(*factors(m, n, rank, rank, seed, signed))


def exact_of(m, n, ranks, seed=0, signed=False):
    rng = np.random.default_rng(seed)
    draw = rng.standard_normal if signed else rng.random
    return np.prod([draw((m, r)) @ draw((r, n)) for r in ranks], axis=0)


def noise(m=23, n=17, seed=0):
    return np.random.default_rng(seed).standard_normal((m, n))


def counts(m=23, n=17, seed=0, mean=0.8):
    """Like word counts: some rows and columns are much heavier than others."""
    rng = np.random.default_rng(seed)
    return rng.poisson(mean * np.outer(rng.exponential(size=m), rng.exponential(size=n))).astype(float)


def sparse_counts(*shape, **settings):
    return sp.csr_array(counts(*shape, **settings))


def photograph():
    return pytest.importorskip("skimage.data").camera()[::4, ::4].astype(float)


def hide(X, fraction, seed=0):
    hidden = np.random.default_rng(seed).random(X.shape) < fraction
    return np.where(hidden, np.nan, X), hidden


def factors_of(fit):
    return [F for pair in fit.factors for F in pair]


def same_bits(first, second):
    return all(np.array_equal(a, b) for a, b in zip(factors_of(first), factors_of(second), strict=True))


def documents(m=300, n=200, length=80, seed=0):
    """Word counts whose rates are a product of two factors."""
    rng = np.random.default_rng(seed)
    rates = np.prod(
        [rng.dirichlet(np.full(4, 0.3), m) @ rng.gamma(0.5, size=(4, n)) for _ in range(2)], axis=0
    )
    return rng.poisson(length * rates / rates.sum(axis=1, keepdims=True)).astype(float)


def feedback(m=500, n=300, seed=0):
    """Likes to train on and to test on, from users with different tastes."""
    rng = np.random.default_rng(seed)
    liked = documents(m, n, 25, seed) > 0
    tested = rng.random((m, n)) < 0.2
    return sp.csr_matrix(liked & ~tested, dtype=float), sp.csr_matrix(liked & tested, dtype=float)
