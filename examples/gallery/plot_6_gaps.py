"""
Fill the gaps in a table
========================

We hide a fifth of the measurements in the Wisconsin breast cancer table, which comes with scikit-learn, and
predict them. The columns have very different units, which `hadamard.complete` handles by itself.
"""

import matplotlib.pyplot as plt
import numpy as np
from sklearn.datasets import load_breast_cancer
from sklearn.impute import KNNImputer

import hadamard

table = load_breast_cancer(as_frame=True).data
hidden = np.random.default_rng(0).random(table.shape) < 0.2
gappy = table.mask(hidden)

completion = hadamard.complete(gappy)
print(completion)
filled = completion.to_array()  # a DataFrame, with the known values as they were

# %%
# To compare columns, we put each in its own standard deviations. ``KNNImputer`` needs that beforehand.


def standardised(frame):
    return ((frame - table.mean()) / table.std()).to_numpy()


fills = {"complete": standardised(filled), "KNNImputer": KNNImputer().fit_transform(standardised(gappy))}
truth = standardised(table)[hidden]
figure, axes = plt.subplots(1, 2, figsize=(8, 4), sharex=True, sharey=True, layout="constrained")
for ax, (name, fill) in zip(axes, fills.items(), strict=True):
    ax.axline((0, 0), slope=1, color="0.7")
    ax.plot(truth, fill[hidden], ".", markersize=2)
    error = np.sqrt(np.mean((fill[hidden] - truth) ** 2))
    ax.set(title=f"{name}: error {error:.2f}", xlabel="hidden value", ylabel="fill")
