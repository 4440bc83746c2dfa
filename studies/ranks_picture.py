"""Draws why ranks multiply: two factors of rank 3 whose product has rank 9."""

import argparse
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("picture", type=Path)
coarse, fine = np.kron(np.eye(3), np.ones((3, 3))), np.kron(np.ones((3, 3)), np.eye(3))
figure, axes = plt.subplots(1, 5, figsize=(8, 2.9), width_ratios=[6, 1, 6, 1, 6], layout="constrained")
panels = ("$W_1 H_1^T$", coarse), ("$W_2 H_2^T$", fine), ("their product", coarse * fine)
for ax, (name, matrix) in zip(axes[::2], panels, strict=True):
    # Equal rows belong to one rank-one term, and get one colour.
    terms = np.unique(-matrix, axis=0, return_inverse=True)[1].reshape(-1, 1)
    ax.pcolormesh(np.where(matrix, terms, np.nan), cmap="tab10", vmin=0, vmax=10, edgecolors="0.85")
    ax.set(title=f"{name}: rank {np.linalg.matrix_rank(matrix)}", xticks=[], yticks=[], aspect=1, ylim=(9, 0))
for ax, sign in zip(axes[1::2], "∘=", strict=True):
    ax.text(0.5, 0.5, sign, size=26, ha="center", va="center")
    ax.set_axis_off()
figure.supxlabel(
    "Each colour is one rank-one term. Every pair of terms gives a new one: 3 + 3 stored, 3 × 3 made.",
    size=10,
)
figure.savefig(parser.parse_args().picture, dpi=100)
