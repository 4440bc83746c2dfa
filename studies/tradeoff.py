"""Draw error against time in units of the SVD's, for a document matrix and a photograph."""

import argparse
import time
from pathlib import Path

import matplotlib.pyplot as plt
import published

import hadamard
from hadamard._cli.compare import svd_seconds

MARKERS = {"quick": "^", "default": "o", "thorough": "s"}

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("folder", type=Path, help="the paper's data")
parser.add_argument("output", type=Path)
given = parser.parse_args()

figure, axes = plt.subplots(1, 2, figsize=(11, 4.2), layout="constrained")
for ax, (name, rank, title) in zip(
    axes, [("hitech", 6, "hitech, word counts"), ("dog 1", 10, "dog, first band")], strict=True
):
    X = published.matrix(given.folder, name)
    unit = sorted(svd_seconds(X, 2 * rank) for _ in range(5))[2]
    ax.plot(
        1,
        100 * hadamard.decompose(X, (2 * rank,)).relative_error,
        "k*",
        markersize=12,
        label="SVD of the same size",
    )
    best = min(column[0] for column in (published.DOCUMENTS | published.IMAGES)[name, rank] if column)
    ax.axhline(best, color="0.4", linestyle="--", label="the paper's best")
    for label, size, colour in (
        ("two factors", {"rank": rank}, "C0"),
        ("svd_rank", {"svd_rank": 2 * rank}, "C1"),
    ):
        points = []
        for effort in list(MARKERS)[: 3 if "rank" in size else 2]:
            began = time.perf_counter()
            error = 100 * hadamard.decompose(X, **size, effort=effort).relative_error
            points.append(((time.perf_counter() - began) / unit, error))
        ax.plot(*zip(*points, strict=True), color=colour, label=label)
        for point, marker in zip(points, MARKERS.values(), strict=False):
            ax.plot(*point, marker, color=colour)
    ax.set(
        title=f"{title}, with the parameters of rank {2 * rank}",
        xscale="log",
        xlabel="time, in SVDs",
        ylabel="relative error (%)",
    )
    ax.xaxis.set_major_formatter("{x:g}")
    ax.margins(0.12)
    ax.grid(alpha=0.3)
for effort, marker in MARKERS.items():
    axes[0].plot([], [], marker, color="0.4", label=effort)
figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=7, frameon=False)
figure.savefig(given.output, dpi=90)
