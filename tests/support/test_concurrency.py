"""Calls from several threads at once give what they give alone, with the GIL or without it."""

import subprocess
import sys
import sysconfig
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import samples

import hadamard

THREADS = 4
DENSE, SPARSE, LIKES = samples.noise(200, 150), samples.sparse_counts(300, 200), samples.feedback()[0]


def at_once(call, rounds=1):
    gate = threading.Barrier(THREADS)

    def together(_):
        gate.wait()
        return [call() for _ in range(rounds)]

    with ThreadPoolExecutor(THREADS) as pool:
        return [result for results in pool.map(together, range(THREADS)) for result in results]


@pytest.mark.skipif(not sysconfig.get_config_var("Py_GIL_DISABLED"), reason="needs a free-threaded Python")
def test_the_gil_stays_off():
    code = "import sys, hadamard, hadamard.cython_api, hadamard._cli.main; sys.exit(sys._is_gil_enabled())"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
    assert not sys._is_gil_enabled()


@pytest.mark.slow
@pytest.mark.parametrize("n_threads", [1, 2])
@pytest.mark.parametrize(
    ("X", "settings"),
    [
        (DENSE, {"rank": 5}),
        (DENSE, {"rank": 3, "weights": 1 + DENSE**2}),
        (DENSE, {"rank": 3, "bits": 6}),
        (SPARSE, {"svd_rank": 8}),
        (SPARSE, {"rank": 3, "loss": "poisson"}),
    ],
    ids=["dense", "weights", "bits", "sparse", "counts"],
)
def test_fits(X, settings, n_threads):
    def fit():
        return hadamard.decompose(X, **settings, effort="quick", n_threads=n_threads)

    expected = fit()
    assert all(samples.same_bits(each, expected) for each in at_once(fit))


@pytest.mark.parametrize("bits", [None, 8])
def test_one_recommender_serves_several_threads(bits):
    def fitted():
        model = hadamard.HadamardRecommender((4, 4), effort="quick", bits=bits, n_threads=2)
        return model.fit(LIKES, show_progress=False)

    def answers(model):
        return [
            *model.recommend(np.arange(500), LIKES),
            *model.recommend(3, LIKES[3], recalculate_user=True),
            *model.similar_items(np.arange(20)),
        ]

    expected, unused = answers(fitted()), fitted()  # whose caches the threads race to fill
    for found in at_once(lambda: answers(unused), rounds=10):
        np.testing.assert_equal(found, expected)
