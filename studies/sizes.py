"""Bytes and error of rounded fits, beside a rounded SVD, an entropy-coded SVD and JPEG of no more bytes."""

import argparse
import io
import lzma
import time
from pathlib import Path
from typing import Any

import numpy as np
import published
import scipy.sparse as sp
import skimage.data
from markdown import header, percent, row
from PIL import Image

import hadamard


def packed_size(integers: np.ndarray) -> int:
    """Signs are folded into the lowest bit, and the bytes of each significance are compressed together."""
    folded = (2 * np.abs(integers) - (integers < 0)).astype("<u4")
    return len(lzma.compress(np.ascontiguousarray(folded.T.reshape(-1, 1).view("u1").T).tobytes(), preset=1))


def coded_svd(X: Any, most_bytes: int) -> float:
    """Each column is rounded so that it adds the same error, which leaves the weak ones few bits."""
    U, s, Vt = hadamard.decompose(X, (min(160, *X.shape),)).svd()
    total, best = (sp.linalg.norm(X) if sp.issparse(X) else np.linalg.norm(X)) ** 2, 1.0
    for rank in np.unique(np.geomspace(8, len(s), 12).astype(int)):
        fine, coarse = 1e-6 * s[0], s[0]
        for _ in range(10):
            step = (fine * coarse) ** 0.5
            left = np.rint(U[:, :rank] * s[:rank] / step)
            W = left * step / s[:rank]
            gram, pulls = W.T @ W, X.T @ W
            right = np.rint(pulls @ np.linalg.pinv(gram) / step)
            if packed_size(np.vstack([left, right])) + 4 * rank > most_bytes:
                fine = step
                continue
            H, coarse = right * step, step
            best = min(best, abs(1 + (np.vdot(gram, H.T @ H) - 2 * np.vdot(pulls, H)) / total) ** 0.5)
    return best


def jpeg(X: np.ndarray, most_bytes: int) -> float:
    for quality in range(98, 0, -1):
        Image.fromarray(X.astype(np.uint8)).save(file := io.BytesIO(), "JPEG", quality=quality, optimize=True)
        if file.tell() <= most_bytes:
            break
    return float(np.linalg.norm(np.asarray(Image.open(file), float) - X) / np.linalg.norm(X))


parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="the paper's data")
folder = parser.parse_args().folder

header("matrix", "svd_rank", "bits", "kB", "error %", "rounded SVD", "coded SVD", "JPEG")
cases = [
    ("cameraman", skimage.data.camera().astype(float), 32),
    ("tr23", published.matrix(folder, "tr23"), 12),
]
for name, X, size in cases:
    for bits in 8, 4:
        fit, svd = hadamard.decompose(X, svd_rank=size, bits=bits), hadamard.decompose(X, (size,), bits=bits)
        rivals = svd.relative_error, coded_svd(X, fit.nbytes)
        picture = "" if sp.issparse(X) else percent(jpeg(X, fit.nbytes))
        row(
            name,
            size,
            bits,
            f"{fit.nbytes / 1e3:.0f}",
            percent(fit.relative_error),
            *map(percent, rivals),
            picture,
        )

rng = np.random.default_rng(0)
points = rng.random((8000, 4), np.float32)
X = np.exp(-8 * (np.sum(points**2, axis=1)[:, None] + np.sum(points**2, axis=1) - 2 * points @ points.T))
fit, svd = (
    hadamard.decompose(X, (4, 4, 4, 4, 4), bits=8, effort="quick"),
    hadamard.decompose(X, (20,), bits=8),
)
places, began = tuple(rng.integers(0, 8000, (2, 10**6))), time.perf_counter()
fit[places]
rate = 1 / (time.perf_counter() - began)
print(f"\nSimilarities of 8000 points: {X.nbytes / 1e6:.0f} MB in {fit.nbytes / 1e3:.0f} kB")
print(f"Error {percent(fit.relative_error)}%, and the SVD's {percent(svd.relative_error)}%")
print(f"{rate:.0f} million random entries a second")
