"""
Keep a kernel matrix in little memory
=====================================

The Gaussian similarities of points form a dense matrix that is far from low rank. But a Gaussian is a
product, with one term for each coordinate, so it suits this model. We fit it once, round the factors to 8
bits, and let the matrix go.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.spatial.distance import cdist

import hadamard

points = np.random.default_rng(0).random((2000, 3))
kernel = np.exp(-10 * cdist(points, points, "sqeuclidean")).astype(np.float32)

fit = hadamard.decompose(kernel, (6, 6, 6), bits=8)
svd = hadamard.decompose(kernel, (18,), bits=8)
print(f"the matrix takes {kernel.nbytes:,} bytes, and the fit {fit.nbytes:,}")
print(f"error {fit.relative_error:.1%}, where the SVD of that size leaves {svd.relative_error:.1%}")

# %%
# Rows, single entries and products come straight from the packed factors.

distances = np.linalg.norm(points - points[0], axis=1)
order = distances.argsort()
figure, ax = plt.subplots(layout="constrained")
ax.plot(distances, svd[0], ".", color="0.7", markersize=3, label="SVD")
ax.plot(distances, fit[0], ".", markersize=3, label="Hadamard")
ax.plot(distances[order], kernel[0, order], "k", linewidth=1, label="true")
ax.set(xlabel="distance from the first point", ylabel="similarity")
legend = ax.legend()
