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
# Centres and scales are of values held within this many times the range of the middle nine tenths, beyond it.
TAIL, FENCE, FEWEST_FENCED = 0.05, 3.0, 8
SIGN_KEPT = 1e-3  # of the known value that is nearest to zero
FARTHEST = 15.0  # in scales. A value beyond this says no more than one at it.


class Units(NamedTuple):
    centres: Array
    scales: Array  # 0 for a constant column
    lowest: Array
    highest: Array

    def standardised(self, known: sp.csr_array) -> sp.csr_array:
        """Without the constant columns, which say nothing about a row."""
        centres, scales = self.centres[known.indices], self.scales[known.indices]
        divisors = np.where(scales > 0, scales, 1)
        with np.errstate(over="ignore"):
            standard = np.clip(known.data / divisors - centres / divisors, -FARTHEST, FARTHEST)
        return subset(known, scales > 0, standard)

    def restored(self, standard: Array, columns: Array) -> Array:
        return np.clip(
            self.centres[columns] + self.scales[columns] * standard,
            self.lowest[columns],
            self.highest[columns],
        )


def _fenced(groups: Array, values: Array, counts: Array) -> Array:
    """So that a few stray values cannot set a group's centre and scale."""
    if not len(values):
        return values
    ordered, ends = values[np.lexsort((values, groups))], np.cumsum(counts)
    tails = np.where(counts >= FEWEST_FENCED, np.ceil(TAIL * counts), 0).astype(int)
    low, high = (ordered.take(places, mode="clip") for places in (ends - counts + tails, ends - 1 - tails))
    with np.errstate(over="ignore"):
        reach = np.where(high > low, FENCE * (high - low), np.inf)
        return np.clip(values, (low - reach)[groups], (high + reach)[groups])


class _Summary:
    """Of groups of values. Each is divided by its largest first, so that no square overflows."""

    def __init__(self, groups: Array, values: Array, count: int) -> None:
        self.counts = np.bincount(groups, minlength=count)
        self.least, self.most = np.full(count, np.inf), np.full(count, -np.inf)
        np.minimum.at(self.least, groups, values)
        np.maximum.at(self.most, groups, values)
        fenced, size = _fenced(groups, values, self.counts), np.zeros(count)
        np.maximum.at(size, groups, np.abs(fenced))
        shrunk, varies = fenced / np.where(size > 0, size, 1)[groups], self.least < self.most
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
    spread = np.maximum(max(float(spread), OWN_SPREAD**2), (logarithms - usual) ** 2 / 4)
    scales = np.exp(usual + (logarithms - usual) * spread / (spread + doubts))
    return np.where(varying, scales, np.minimum(np.exp(usual), np.abs(columns.means)))


def units_of(known: sp.csr_array) -> Units:
    (m, n), values = known.shape, known.data.astype(float)
    columns = _Summary(known.indices, values, n)
    constant = (columns.deviations == 0) & (
        columns.counts >= max(2, min(SURELY_CONSTANT, CONSTANT_SHARE * m))
    )
    scales = _own_scales(columns)
    shares_unit = scales is None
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
    # A fill keeps the sign that all known values share: the column's, if it has enough or its own unit.
    alone = columns.counts >= (WELL_MEASURED if shares_unit else 1)
    least, most = (
        np.where(alone, columns.least, values.min(initial=np.inf)),
        np.where(alone, columns.most, values.max(initial=-np.inf)),
    )
    bounds = [
        np.where((least >= 0) & (least < np.inf), np.maximum(bounds[0], SIGN_KEPT * least), bounds[0]),
        np.where((most <= 0) & (most > -np.inf), np.minimum(bounds[1], SIGN_KEPT * most), bounds[1]),
    ]
    return Units(
        np.where(constant, columns.means, centres),
        np.where(constant, 0, scales),
        np.where(constant, -np.inf, bounds[0]),
        np.where(constant, np.inf, bounds[1]),
    )
