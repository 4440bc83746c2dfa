"""Draw error against time for each method, on a photograph and on a document matrix."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import published

import hadamard
from hadamard._cli.compare import svd_seconds

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="the paper's data")
parser.add_argument("output", type=Path)
parser.add_argument("--seconds", type=float, default=5)
given = parser.parse_args()

dog, counts = published.image(given.folder, "dog 1"), published.documents(given.folder, "tr45")
if dog is None or counts is None:
    parser.error(f"{given.folder} needs rgb_dog.jpg and tr45.mat")
cases = [
    ("dog, first band (400 x 600)", dog, published.IMAGES["dog 1", 10], ["trust-region"]),
    ("tr45 (690 x 8261, sparse)", counts[0], published.DOCUMENTS["tr45", 10], []),
]
figure, axes = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
for ax, (title, X, figures, more_methods) in zip(axes, cases, strict=True):
    fits = {"default": hadamard.decompose(X, 10)}
    for method in ["manbcd", "projbcd", "bcd", *more_methods]:
        fits[method] = hadamard.decompose(X, 10, method=method, max_time=given.seconds, tol=0)
    svd_error = 100 * hadamard.compare_with_svd(X, fits["default"]).svd_error
    best = min(error for error, _ in figures)
    ax.plot(svd_seconds(X, 20), svd_error, "k*", markersize=11, label="SVD of the same size")
    ax.axhline(best, color="0.4", linestyle="--", label="the paper's best")
    hadamard.plot.convergence(fits, ax=ax)
    ax.set_yscale("linear")
    ax.set(title=f"{title}, r = 10", ylim=(0.93 * best, 1.35 * svd_error))
    ax.legend().remove()
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=7, frameon=False)
figure.savefig(given.output, dpi=90)
