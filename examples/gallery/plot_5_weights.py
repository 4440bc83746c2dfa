"""
Fit noisy measurements with weights
===================================

An instrument records many spectra, and says how noisy each reading was. One reading in five is very noisy.
An ordinary fit chases those. With the inverse variances as weights, the fit trusts the others.
"""

import matplotlib.pyplot as plt
import numpy as np

import hadamard

rng = np.random.default_rng(0)
wavelengths = np.linspace(400, 700, 200)
lines = np.exp(-(((wavelengths - np.c_[[450, 530, 620]]) / 25) ** 2))
filters = 1 + np.cos(np.c_[[0, 0.02, 0.05]] * wavelengths)
truth = (rng.random((300, 3)) @ lines) * (rng.random((300, 3)) @ filters)  # a source, seen through a filter

deviations = np.where(rng.random(truth.shape) < 0.2, 2, 0.05)
measured = truth + deviations * rng.standard_normal(truth.shape)

plain = hadamard.decompose(measured, 3)
weighted = hadamard.decompose(measured, 3, weights=deviations**-2)

figure, ax = plt.subplots(layout="constrained")
ax.plot(wavelengths, measured[0], ".", color="0.7", label="measured")
for name, fit in ("without weights", plain), ("with weights", weighted):
    error = np.linalg.norm(fit.to_array() - truth) / np.linalg.norm(truth)
    ax.plot(wavelengths, fit[0], label=f"{name}: {error:.1%} from the truth")
ax.plot(wavelengths, truth[0], "k:", label="true")
ax.set(xlabel="wavelength (nm)", ylabel="intensity in the first spectrum", ylim=(-1.5, 4))
legend = ax.legend()
