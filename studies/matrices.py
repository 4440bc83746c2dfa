"""Fifty-two varied problems for the default method. Every third of each kind is held aside from tuning."""

import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import published
import scipy.signal
import scipy.sparse as sp
import skimage.data
from scipy.spatial.distance import cdist
from sklearn.datasets import load_digits, load_sample_image
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.neighbors import kneighbors_graph
from sklearn.neural_network import MLPClassifier


class Case(NamedTuple):
    kind: str
    name: str
    X: Any
    rank: int
    is_held_aside: bool
    weights: Any = None


def topic_counts(rng, documents, words):
    topics = rng.gamma(0.15, size=(60, words)) / np.arange(1, words + 1)
    rates = rng.dirichlet(np.full(60, 0.05), documents) @ (topics / topics.sum(axis=1, keepdims=True))
    return sp.csr_array(rng.poisson(150 * rates))


def documents(rng, folder):
    for name, rank in ("tr23", 6), ("tr11", 9), ("tr45", 10), ("classic", 4), ("hitech", 6):
        yield name, published.matrix(folder, name), rank
    yield "TF-IDF of a topic model", TfidfTransformer().fit_transform(topic_counts(rng, 2000, 4000)), 8


def graphs(rng, _):
    def undirected(A):
        return sp.csr_array(A).maximum(sp.csr_array(A).T).astype(float)

    groups, degrees = rng.integers(24, size=600), rng.pareto(1.5, 1200) + 1
    yield "neighbours of digits", undirected(kneighbors_graph(load_digits().data, 10)), 8
    yield (
        "communities",
        undirected(rng.random((600, 600)) < np.where(groups == groups[:, None], 0.3, 0.004)),
        5,
    )
    yield "neighbours in a square", undirected(kneighbors_graph(rng.random((900, 2)), 12)), 6
    yield "power law", undirected(rng.random((1200, 1200)) < np.outer(degrees, degrees) / 1500), 6
    yield "small band", sp.csr_array(np.abs(np.subtract.outer(*[np.arange(120)] * 2)) < 4), 4
    yield "directed neighbours", kneighbors_graph(rng.normal(size=(700, 5)), 15), 10


def photographs(*_):
    data = skimage.data
    yield "cameraman, half size", data.camera()[::2, ::2], 16
    yield "page", data.page(), 16
    yield "coffee", data.coffee()[..., 1], 12
    yield "coins", data.coins(), 16
    yield "brick", data.brick(), 16
    yield "astronaut, half size", data.astronaut()[::2, ::2, 0], 16
    yield "cameraman, quarter size", data.camera()[::4, ::4], 6
    yield "cat", data.chelsea()[..., 1], 20
    yield "temple", load_sample_image("china.jpg")[..., 2], 10
    yield "rocket", data.rocket()[..., 0], 8
    yield "retina", data.retina()[..., 1], 12
    yield "text", data.text(), 12
    yield "galaxies", data.hubble_deep_field()[::2, ::2, 1], 12
    yield "cameraman", data.camera(), 40
    yield "flower", load_sample_image("flower.jpg")[..., 0], 32


def faces_and_digits(*_):
    faces, digits = skimage.data.lfw_subset().reshape(200, -1), load_digits().data
    yield "faces", faces, 8
    yield "digits", digits, 6
    yield "faces alone, as columns", faces[:100].T, 5
    windows = np.lib.stride_tricks.sliding_window_view(skimage.data.astronaut()[..., 1], (64, 64))
    yield "patches as columns, tall", windows[40:140:5, 150:250:5].reshape(400, -1).T, 10
    yield "patches as rows, very tall", windows[:420:3, :420:3, :16, :16].reshape(-1, 256), 6


def spectra(rng, _):
    t = np.arange(200_000) / 8000
    sound = sum(
        np.sin(2 * np.pi * k * (200 * t + 30 * np.sin(t))) * (1 + np.cos(k * t)) / k for k in range(1, 9)
    )
    chirps = np.abs(scipy.signal.stft(sound + 0.05 * rng.standard_normal(len(t)), nperseg=512)[2])
    places, shifts = np.linspace(0, 1, 400), rng.normal(0, 0.02, (4096, 1))
    peaks = sum(
        rng.gamma(2, size=(4096, 1)) * np.exp(-(((places - centre - shifts) / 0.02) ** 2))
        for centre in rng.random(12)
    )
    yield "spectrogram", chirps, 6
    yield "shifting peaks, tall", peaks + 0.5 + 0.05 * rng.standard_normal(peaks.shape), 10
    yield "log spectrogram", np.log(chirps), 8


def kernels(rng, _):
    cube, digits = rng.random((600, 3)), load_digits().data[:700]
    yield "smooth kernel", np.exp(-cdist(cube, cube, "sqeuclidean")), 5
    yield "narrow kernel", np.exp(-20 * cdist(cube, cube, "sqeuclidean")), 8
    yield "kernel of digits", np.exp(-cdist(digits, digits, "sqeuclidean") / 800), 8
    yield "distances", cdist(cube, cube[:300]), 6


def weights(rng, _):
    X, y = load_digits(return_X_y=True)
    with warnings.catch_warnings(action="ignore"):
        layers = MLPClassifier((256, 256), max_iter=20, random_state=0).fit(X / 16, y).coefs_
    deviations, picture = np.geomspace(0.3, 30, 128), skimage.data.moon()[::4, ::4]
    yield "a network's second layer", layers[1], 24
    yield "uneven noise", picture + deviations * rng.standard_normal(picture.shape), 5, deviations**-2
    yield "a network's first layer", layers[0], 8


def noise(rng, _):
    yield "signed noise", rng.standard_normal((300, 300)), 12
    yield "tall signed noise", rng.standard_normal((8000, 40)), 6
    yield "uniform noise", rng.random((250, 400)), 10
    yield "sparse noise", sp.random_array((1000, 1500), density=0.01, rng=rng), 5
    yield "tiny noise", rng.random((20, 10)), 3


def exact_products(rng, _):
    for name, draw, m, n, rank in (
        ("positive", rng.random, 300, 300, 10),
        ("signed", rng.standard_normal, 100, 80, 4),
        ("signed, larger", rng.standard_normal, 200, 150, 6),
        ("signed, small", rng.standard_normal, 40, 30, 3),
        ("positive, small", rng.random, 60, 50, 4),
        ("positive, wide", rng.random, 150, 600, 7),
    ):
        first, second = (draw((m, rank)) @ draw((rank, n)) for _ in range(2))
        yield f"exact, {name}", first * second, rank


KINDS = documents, graphs, photographs, faces_and_digits, spectra, kernels, weights, noise, exact_products


def cases(folder: Path) -> Iterator[Case]:
    """`folder` has the paper's data."""
    for seed, kind in enumerate(KINDS):
        for k, (name, X, rank, *rest) in enumerate(kind(np.random.default_rng(seed), folder)):
            yield Case(kind.__name__.replace("_", " "), name, X.astype(float), rank, k % 3 == 2, *rest)
