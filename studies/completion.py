"""Error on hidden pixels, against masked low-rank ALS with as many parameters and its best ridge."""

import argparse
import time
from pathlib import Path

import numpy as np
import published
import skimage.data
from markdown import header, percent, row

import hadamard

RANK = 10
RIDGES = (1e-4, 3e-4, 1e-3, 3e-3, 1e-2, 3e-2)
SWEEPS = 40


def low_rank_als(X: np.ndarray, known: np.ndarray, rank: int, ridge: float) -> np.ndarray:
    data, weights = np.where(known, X, 0), known.astype(float)
    penalty = ridge * np.linalg.norm(data) * np.eye(rank)
    _, sigma, Vt = np.linalg.svd(data / known.mean(), full_matrices=False)

    def solve(data: np.ndarray, weights: np.ndarray, other: np.ndarray) -> np.ndarray:
        normal = (weights @ hadamard.face_split(other, other)).reshape(-1, rank, rank) + penalty
        return np.linalg.solve(normal, (data @ other)[..., None])[..., 0]

    H = Vt[:rank].T * np.sqrt(sigma[:rank])
    for _ in range(SWEEPS):
        W = solve(data, weights, H)
        H = solve(data.T, weights.T, W)
    return W @ H.T


def hidden_error(X: np.ndarray, model: np.ndarray, known: np.ndarray) -> float:
    return float(np.linalg.norm((X - model)[~known]) / np.linalg.norm(X[~known]))


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="the paper's data")
images = {
    "dog, first band": published.image(parser.parse_args().folder, "dog 1"),
    "cameraman": skimage.data.camera(),
}

header("image", "hidden", "default call %", "seconds", "low-rank ALS %", "seconds, one ridge")
for name, image in images.items():
    for fraction in () if image is None else (0.5, 0.8, 0.95):
        X = np.asarray(image, float)
        known = np.random.default_rng(0).random(X.shape) >= fraction
        began = time.perf_counter()
        fit = hadamard.decompose(np.where(known, X, np.nan), RANK, missing="nan")
        between = time.perf_counter()
        # The rival is tuned on the hidden pixels themselves, which favours it.
        rival = min(hidden_error(X, low_rank_als(X, known, 2 * RANK, ridge), known) for ridge in RIDGES)
        ours, each = hidden_error(X, fit.to_array(), known), (time.perf_counter() - between) / len(RIDGES)
        row(name, f"{fraction:.0%}", percent(ours), f"{between - began:.1f}", percent(rival), f"{each:.1f}")
