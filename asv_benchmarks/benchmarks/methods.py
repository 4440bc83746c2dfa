"""Each method's iteration and each start, through the public interface."""

import numpy as np

import hadamard

from .common import dense_matrix, sparse_matrix

RANK = 8


def matrix(layout: str) -> object:
    return dense_matrix() if layout == "dense" else sparse_matrix()


class Iteration:
    params = (["als", "lbfgs", "manbcd", "projbcd", "bcd", "trust-region", "scaled-gd"], ["dense", "sparse"])
    param_names = ["method", "layout"]

    def setup(self, method: str, layout: str) -> None:
        if layout == "sparse" and method in ("lbfgs", "trust-region", "scaled-gd"):
            raise NotImplementedError("a dense method")
        self.X = matrix(layout)

    def fit(self, method: str) -> hadamard.Decomposition:
        return hadamard.decompose(self.X, RANK, method=method, init="random", max_iter=20, tol=0)

    def track_milliseconds(self, method: str, _: str) -> float:
        return 1e3 * float(np.median(np.diff(self.fit(method).history.seconds)))

    track_milliseconds.unit = "ms"

    def peakmem_fit(self, method: str, _: str) -> None:
        self.fit(method)


class Start:
    params = (["auto", "svd", "fs", "fsl", "random", "kmeans"], ["dense", "sparse"])
    param_names = ["init", "layout"]
    rounds, repeat = 1, (2, 10, 1.0)

    def setup(self, init: str, layout: str) -> None:
        self.X = matrix(layout)

    def time_initialize(self, init: str, _: str) -> None:
        hadamard.initialize(self.X, RANK, init)
