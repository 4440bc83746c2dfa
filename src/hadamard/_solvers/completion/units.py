"""The centre, scale and bounds of each column.

Ratings share one unit, and a column may have too few entries to show its own. The columns of a table may be
a million times apart. The spread of the columns' deviations tells which of the two X is.
"""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hadamard._storage.sparse import subset
from hadamard._support.types import Array

# Columns have their own units if the logarithms of their deviations spread this much more than chance
# explains, or if a well-measured one is this many times off the usual.
OWN_SPREAD, OWN_RATIO = 0.3, 30
WELL_MEASURED = 5
# A column with this many entries, or known in this share of the rows, is constant if they are all equal.
SURELY_CONSTANT, CONSTANT_SHARE = 12, 0.25
# An extreme that this share of the entries takes is a bound, as 0 is for counts and 5 for stars.
AT_BOUND = 0.02


class Units(NamedTuple):
    centres: Array
    scales: Array  # 0 for a constant column
    lowest: Array
    highest: Array

    def standardised(self, known: sp.csr_array) -> sp.csr_array:
        """Without the constant columns, which say nothing about a row."""
        centres, scales = self.centres[known.indices], self.scales[known.indices]
        divisors = np.where(scales > 0, scales, 1)
        return subset(known, scales > 0, known.data / divisors - centres / divisors)

    def restored(self, standard: Array, columns: Array) -> Array:
        return np.clip(
            self.centres[columns] + self.scales[columns] * standard,
            self.lowest[columns],
            self.highest[columns],
        )


class _Summary:
    """Of groups of values. Each is divided by its largest first, so that no square overflows."""

    def __init__(self, groups: Array, values: Array, count: int) -> None:
        self.counts = np.bincount(groups, minlength=count)
        self.least, self.most = np.full(count, np.inf), np.full(count, -np.inf)
        np.minimum.at(self.least, groups, values)
        np.maximum.at(self.most, groups, values)
        size = np.where(self.counts > 0, np.maximum(-self.least, self.most), 0)
        shrunk, varies = values / np.where(size > 0, size, 1)[groups], self.least < self.most
        means = np.bincount(groups, shrunk, count) / np.maximum(self.counts, 1)
        squares = np.bincount(groups, (shrunk - means[groups]) ** 2, count) / np.maximum(self.counts - 1, 1)
        self.means = np.where(varies | (self.counts == 0), means * size, self.most)
        self.deviations = np.sqrt(squares) * size * varies
        self.bounds = [
            np.where(
                np.bincount(groups, values == end[groups], count) >= np.maximum(4, AT_BOUND * self.counts),
                end,
                free,
            )
            for end, free in ((self.least, -np.inf), (self.most, np.inf))
        ]


def _own_scales(columns: _Summary) -> Array | None:
    """None if the columns share their unit."""
    varying = columns.deviations > 0
    logarithms, doubts = (
        np.log(np.where(varying, columns.deviations, 1)),
        1 / np.maximum(columns.counts - 1, 1),
    )
    well = varying & (columns.counts >= WELL_MEASURED)
    judged = well if 2 * columns.counts[well].sum() > columns.counts[varying].sum() else varying
    if judged.sum() < 2:
        return None
    usual, spread = np.median(logarithms[judged]), np.var(logarithms[judged]) - np.mean(doubts[judged])
    if spread < OWN_SPREAD**2 and not np.any(np.abs(logarithms[well] - usual) > np.log(OWN_RATIO)):
        return None
    # A deviation from few entries is drawn towards the usual one, unless it is too far off for chance.
    spread = np.maximum(max(spread, OWN_SPREAD**2), (logarithms - usual) ** 2 / 4)
    scales = np.exp(usual + (logarithms - usual) * spread / (spread + doubts))
    return np.where(varying, scales, np.minimum(np.exp(usual), np.abs(columns.means)))


def units_of(known: sp.csr_array) -> Units:
    (m, n), values = known.shape, known.data.astype(float)
    columns = _Summary(known.indices, values, n)
    constant = (columns.deviations == 0) & (
        columns.counts >= max(2, min(SURELY_CONSTANT, CONSTANT_SHARE * m))
    )
    scales = _own_scales(columns)
    if scales is None:
        free = ~constant[known.indices] | constant[known.indices].all()
        whole = _Summary(np.zeros(free.sum(), np.intp), values[free], 1)
        centres, scales, *bounds = (
            np.repeat(each, n) for each in (whole.means, whole.deviations, *whole.bounds)
        )
    else:
        centres, bounds = (
            np.where(columns.counts > 0, columns.means, np.median(columns.means[columns.counts > 0])),
            columns.bounds,
        )
    return Units(
        np.where(constant, columns.means, centres),
        np.where(constant, 0, scales),
        np.where(constant, -np.inf, bounds[0]),
        np.where(constant, np.inf, bounds[1]),
    )
