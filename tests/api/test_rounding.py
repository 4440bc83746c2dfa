"""Fits at a few bits a number."""

import json
import pickle
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
import samples
import scipy.sparse as sp
import twins

import hadamard

FORMATS = Path(__file__).parents[1] / "formats"
X = samples.photograph()[:, :101]


def read_with_numpy(path):
    """The integers and the matrix, by the description in docs/format.md."""
    with np.load(path) as file:
        about, codes, scales = json.loads(file["about"].item()), file["codes"], file["scales"]
    bits, shape, width = about["bits"], about["shape"], sum(about["ranks"])
    scales = np.split((scales.astype(np.uint32) << 16).view(np.float32), np.cumsum([*shape, width]))
    sides = []
    for k, own in enumerate(np.split(codes, [-(-shape[0] * width * bits // 8)])):
        planes = np.unpackbits(own, count=shape[k] * width * bits, bitorder="little").reshape(-1, width, bits)
        values = (
            (planes @ 2 ** np.arange(bits) - 2 ** (bits - 1)) * scales[k + 2].astype(float) * about["scale"]
        )
        sides.append(np.hsplit(values, np.cumsum(about["ranks"])[:-1]))
    return np.outer(scales[0].astype(float), scales[1]) * np.prod(
        [W @ H.T for W, H in zip(*sides, strict=True)], axis=0
    )


@pytest.fixture(scope="module")
def fit():
    return hadamard.decompose(X, (5, 4), bits=5, effort="quick")


@pytest.mark.slow
@pytest.mark.parametrize("bits", range(4, 9))
@pytest.mark.parametrize("rank", [(5,), 5, (3, 4, 2)])
@pytest.mark.parametrize("form", ["dense", "sparse", "float32", "gaps"])
def test_error_size_and_file(bits, rank, form, tmp_path):
    data = samples.counts(70, 53, mean=5) * 1e-12
    known = ~samples.hide(data, 0.3 * (form == "gaps"))[1]
    given = {"sparse": sp.csr_array(data), "float32": np.float32(data)}.get(
        form, np.where(known, data, np.nan)
    )
    settings = {"effort": "quick", "missing": "nan" if form == "gaps" else None}
    plain, fit = (hadamard.decompose(given, rank, bits=each, **settings) for each in (None, bits))
    assert (plain.bits, fit.bits, fit.rank, fit.dtype) == (None, bits, plain.rank, plain.dtype)
    assert fit.relative_error == pytest.approx(twins.relative_error(data, fit, known), rel=1e-6)
    assert fit.history.errors[-1] == fit.relative_error < (1.05 if bits > 6 else 1.35) * plain.relative_error
    assert 0 < fit.nbytes - 123 * (sum(fit.rank) * bits / 8 + 2) < 4 * sum(fit.rank) + 16

    fit.save(tmp_path / "fit.npz")
    assert (tmp_path / "fit.npz").stat().st_size < fit.nbytes + 3000
    np.testing.assert_allclose(read_with_numpy(tmp_path / "fit.npz"), fit.to_array(), atol=1e-5 * data.max())
    for copy in hadamard.load(tmp_path / "fit.npz"), pickle.loads(pickle.dumps(fit)):
        assert samples.same_bits(copy, fit)
        assert (copy.nbytes, copy.relative_error, copy.missing) == (
            fit.nbytes,
            fit.relative_error,
            fit.missing,
        )


@pytest.fixture(scope="module")
def unrounded_errors():
    return [hadamard.decompose(X, 8, random_state=seed).relative_error for seed in range(3)]


@pytest.mark.slow
@pytest.mark.parametrize(("bits", "allowed"), [(8, 1.04), (6, 1.12), (4, 1.4)])
def test_a_photograph_survives(bits, allowed, unrounded_errors):
    """Over three seeds, since the loss depends on which local minimum is rounded."""
    errors = [hadamard.decompose(X, 8, bits=bits, random_state=seed).relative_error for seed in range(3)]
    assert np.mean(errors) < allowed * np.mean(unrounded_errors)
    assert max(errors) < hadamard.decompose(X, (16,), bits=bits).relative_error


@pytest.mark.slow
def test_svd_rank_counts_the_rounded_svd_as_a_candidate():
    smooth = np.exp(-(np.subtract.outer(np.linspace(0, 3, 90), np.linspace(0, 3, 70)) ** 2))
    for data in X, smooth:
        svd = hadamard.decompose(data, (6,), bits=4)
        assert hadamard.decompose(data, svd_rank=6, bits=4).relative_error <= 1.01 * svd.relative_error


def test_acts_as_its_matrix(fit):
    dense, right = twins.matrix_of(fit), samples.noise(101, 3)
    for key in -3, (2, 5), ([1, -2], [3, 4]), (slice(None, None, -2), [0, 3]), dense > 200, slice(5, 5):
        np.testing.assert_allclose(fit[key], dense[key])
    for other in right, right[:, 0]:
        np.testing.assert_allclose(fit @ other, dense @ other)
    np.testing.assert_allclose(fit.T.to_array(), dense.T)
    np.testing.assert_allclose(fit.svd(3)[1], np.linalg.svd(dense)[1][:3])
    np.testing.assert_array_equal(fit.W2, fit.factors[1][0])
    with pytest.raises(IndexError):
        fit[[128], [0]]


def test_transform_resume_and_plot(fit):
    assert fit.transform(X).relative_error < fit.relative_error
    assert hadamard.decompose(X, fit.rank, init=fit, bits=5, max_iter=2).relative_error <= fit.relative_error
    assert hadamard.decompose(X, fit.rank, init=fit, max_iter=9).relative_error < fit.relative_error
    assert f"{fit.relative_error:.2%}" in hadamard.plot.images(X, fit).axes[1].get_title()


@pytest.mark.slow
def test_reading_unpacks_no_whole_side():
    big = sp.random(150_000, 100_000, 2e-5, "csr", random_state=np.random.default_rng(0))
    fit, rows = hadamard.decompose(big, 8, bits=4, max_iter=1), np.arange(0, 100_000, 7)
    tracemalloc.start()
    fit[rows, rows], fit[5], fit[:, 5], fit[:20, :20], fit @ np.ones(100_000), np.ones((2, 150_000)) @ fit
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 150_000 * 16 * 0.75


@pytest.mark.parametrize(
    "data",
    [np.zeros((9, 8)), np.eye(9, 8), np.ones((9, 8)), 1e300 * samples.noise(9, 8), np.diag([1e6, 1, 1, 0])],
)
def test_degenerate_matrices(data):
    fit = hadamard.decompose(data, 2, bits=6)
    assert np.isfinite(fit.to_array()).all()
    assert fit.relative_error < hadamard.decompose(data, 2).relative_error + 0.05


@pytest.mark.parametrize("bits", [3, 9, 0, 8.0, "8", True])
def test_bad_bits(bits):
    with pytest.raises((ValueError, TypeError), match="from 4 to 8"):
        hadamard.decompose(X, 2, bits=bits)


@pytest.mark.slow
def test_dask_rounds_as_well_as_memory():
    start = hadamard.decompose(X, 3)
    found, expected = (
        hadamard.decompose(form, 3, init=start, bits=6, max_iter=1)
        for form in (pytest.importorskip("dask.array").from_array(X, 70), X)
    )
    assert found.relative_error == pytest.approx(twins.relative_error(X, found))
    assert found.relative_error < 1.05 * expected.relative_error


@pytest.mark.parametrize(
    "change",
    [
        {"bits": 6},
        {"bits": 12},
        {"ranks": [5, 5]},
        {"shape": [128]},
        {"dtype": "int8"},
        {"scale": None},
        {"history_errors": []},
        "codes",
        "scales",
        "about",
    ],
    ids=str,
)
def test_inconsistent_files(fit, tmp_path, change):
    fit.save(tmp_path / "fit.npz")
    with np.load(tmp_path / "fit.npz") as file:
        entries = dict(file)
    if isinstance(change, dict):
        entries["about"] = np.bytes_(json.dumps(json.loads(entries["about"].item()) | change))
    else:
        entries[change] = entries[change][:-1] if entries[change].ndim else np.bytes_(b"{")
    np.savez(tmp_path / "changed.npz", **entries)
    with pytest.raises(ValueError, match="changed.npz is damaged"):
        hadamard.load(tmp_path / "changed.npz")


def test_version_3_still_opens():
    fit = hadamard.load(FORMATS / "v3_matrix.npz")
    assert (fit.rank, fit.bits) == ((2, 2), 7)
    np.testing.assert_allclose(fit.to_array(), np.outer([1, 2, 3, 4], [1, 10, 100]), rtol=0.02)
    np.testing.assert_allclose(fit.to_array(), read_with_numpy(FORMATS / "v3_matrix.npz"))
    np.testing.assert_allclose(hadamard.load(FORMATS / "v3_image.npz", band="G").to_array(), 20, rtol=0.02)
