"""The default call beside the SVD of the same size, on matrices that its settings were not chosen on."""

import argparse
import time
from collections.abc import Iterator
from typing import Any

import numpy as np
import scipy.signal
import scipy.sparse as sp
import scipy.spatial
import skimage.data
from markdown import header, percent, row
from sklearn.datasets import load_digits
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.neighbors import kneighbors_graph

import hadamard


def topic_counts(rng: np.random.Generator) -> sp.csr_array:
    zipf = 1 / np.arange(1, 6001)
    topics = rng.gamma(0.15, size=(60, 6000)) * zipf
    rates = rng.dirichlet(np.full(60, 0.05), 3000) @ (topics / topics.sum(axis=1, keepdims=True))
    return sp.csr_array(rng.poisson(150 * rates))


def chirps(rng: np.random.Generator) -> np.ndarray:
    t = np.arange(200_000) / 8000
    sound = sum(
        np.sin(2 * np.pi * k * (200 * t + 30 * np.sin(t))) * (1 + np.cos(k * t)) / k for k in range(1, 9)
    )
    return np.abs(scipy.signal.stft(sound + 0.05 * rng.standard_normal(len(t)), nperseg=512)[2])


def cases() -> Iterator[tuple[str, Any, tuple[int, ...]]]:
    rng = np.random.default_rng(0)
    yield "TF-IDF of a topic model", TfidfTransformer().fit_transform(topic_counts(rng)), (2, 8, 16)
    graph = kneighbors_graph(load_digits().data, 10)
    yield "neighbour graph of the digits", graph.maximum(graph.T), (4, 16)
    yield "spectrogram of chirps", chirps(rng), (4, 12)
    yield "photograph of a coffee cup", skimage.data.coffee()[..., 1], (2, 32)
    yield "signed noise", rng.standard_normal((500, 500)), (2, 32)
    yield "tall signed noise", rng.standard_normal((20_000, 40)), (6,)
    yield "wide: faces as columns", skimage.data.lfw_subset().reshape(200, -1), (8,)
    points = rng.random((800, 3))
    yield "smooth kernel", np.exp(-scipy.spatial.distance.cdist(points, points, "sqeuclidean")), (5,)
    yield (
        "rank 16 plus 1% noise",
        rng.normal(size=(500, 16)) @ rng.normal(size=(16, 400)) + rng.normal(0, 0.04, (500, 400)),
        (8,),
    )
    W1, H1, W2, H2 = rng.random((4, 1100, 32))
    yield "exact product", (W1 @ H1.T) * (W2 @ H2.T), (32,)


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--effort", default="default")
effort = parser.parse_args().effort

header("matrix", "shape", "r", "SVD", "two factors", "svd_rank=2r", "its ranks")
for name, X, ranks in cases():
    for rank in ranks:
        cells = []
        for arguments in {"rank": (2 * rank,)}, {"rank": rank}, {"svd_rank": 2 * rank}:
            began = time.perf_counter()
            fit = hadamard.decompose(X, **arguments, effort=effort)
            cells.append(f"{percent(fit.relative_error)} ({time.perf_counter() - began:.1f})")
        row(name, "{} x {}".format(*X.shape), rank, *cells, ", ".join(map(str, fit.rank)))
