"""Dense X too large to be copied freely."""

import tracemalloc

import numpy as np
import pytest
import samples

import hadamard
from hadamard._storage import dense


def bytes_an_entry(X, **size):
    tracemalloc.start()
    hadamard.decompose(X, **size, max_iter=25)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / X.size


@pytest.mark.slow
@pytest.mark.parametrize(("dtype", "allowed"), [("f4", 4), ("f8", 8), ("u1", 8), ("i8", 8), ("f2", 8)])
@pytest.mark.parametrize("size", [{"rank": 3}, {"svd_rank": 6}], ids=str)
def test_bytes_beyond_the_matrix(dtype, allowed, size):
    X = np.random.default_rng(0).integers(0, 200, (2500, 2000)).astype(dtype)
    assert bytes_an_entry(X, **size) < allowed


@pytest.mark.parametrize(("dtype", "allowed"), [("f4", 4), ("f8", 8)])
@pytest.mark.parametrize("smooth_rows", [False, True])
def test_bytes_beyond_a_smooth_matrix_which_is_merged(dtype, allowed, smooth_rows):
    rng = np.random.default_rng(0)
    rows, columns = rng.random(2500), np.sort(rng.random(2000))
    X = np.exp(-20 * np.abs((np.sort(rows) if smooth_rows else rows)[:, None] - columns)).astype(dtype)
    assert bytes_an_entry(X, rank=3) < allowed


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("shape", [(70, 45), (45, 70)])
@pytest.mark.parametrize("method", ["als", "lbfgs", "bcd"])
def test_reading_in_place_gives_what_copies_give(monkeypatch, order, shape, method):
    def errors():
        X = np.array(samples.counts(*shape) - 1, np.int16, order=order)
        return hadamard.decompose(X, (3, 2), method=method, init="kmeans", max_iter=12).history.errors

    expected = errors()
    monkeypatch.setattr(dense, "SMALL", 0)
    monkeypatch.setattr("hadamard._support.blocks.BLOCK_ENTRIES", 500)
    np.testing.assert_allclose(errors(), expected, rtol=1e-8)
