"""
Compress a photograph
=====================

Both fits below hold the same count of numbers. The SVD blurs the edges into streaks, and the product of
factors keeps more of them. For a small file, JPEG is better than either. But any entry of a fit can be had
without decoding the rest.
"""

from skimage.data import coins

import hadamard

image = coins()
fit = hadamard.decompose(image, svd_rank=24)
print(fit)
figure = hadamard.plot.images(image, fit)

# %%
# The gain holds over a range of sizes.

fits = [hadamard.decompose(image, rank, effort="quick") for rank in (4, 8, 12, 16)]
figure = hadamard.plot.against_svd(image, fits)
