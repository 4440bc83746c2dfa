"""A side as integers, with a scale for each row and a step for each column."""

import dataclasses

import numpy as np

from hadamard._core.side import Side
from hadamard._factors import algebra
from hadamard._support.types import Array


def shortened(values: Array) -> Array:
    """With only the bits of a bfloat16."""
    return (values.astype(np.float32).view(np.uint32) & 0xFFFF0000).view(np.float32)


def steps_for(factor: Array, top: int) -> Array:
    """In proportion to the columns' ranges in rows of unit length. Each has only the bits of a bfloat16."""
    squares = algebra.row_norms_squared(factor) + 1e-30
    # A fourth moment, so that a column with a few large entries is not clipped. Long rows count for more.
    sizes = (
        np.average(np.square(np.square(factor) / squares[:, None]), axis=0, weights=np.sqrt(squares)) ** 0.25
    )
    return shortened(np.maximum(sizes, 1e-4) * (1.6 / top))


@dataclasses.dataclass
class Grid:
    """Stands for `side` with each row of one factor times its scale. A rounded factor is integers x steps."""

    side: Side
    row_scales: Array
    steps: Array

    def scaled(self, which: int = 0) -> Side:
        side = self.side.like(self.side.values.copy())
        side.factors[which][:] *= self.row_scales[:, None]
        return side

    def integers(self) -> Array:
        return np.rint(self.side.values / self.steps).astype(np.int16)

    def exact(self) -> Side:
        """In float64, with none of float32's rounding."""
        return Grid(
            self.side.like(self.integers() * self.steps.astype(float)), self.row_scales, self.steps
        ).scaled()

    @staticmethod
    def nearest(side: Side, bits: int, steps: Array | None = None) -> "Grid":
        """Each number rounded by itself. In a row, each factor's largest entry takes the largest integer."""
        top = 2 ** (bits - 1) - 1
        steps = np.concatenate([steps_for(F, top) for F in side.factors]) if steps is None else steps
        units = side.like(side.values / steps)
        sizes = np.array([np.abs(F).max(axis=1) / top for F in units.factors], float)
        wanted = sizes.prod(axis=0)
        scales = shortened(np.where(wanted > 1e-30, np.minimum(wanted, 1e30), 0) * (1 + 2.0**-7))
        sizes[0] *= scales / np.where(wanted > 0, wanted, 1)  # which makes good the scale's own rounding
        integers = np.rint(units.values / np.repeat(np.where(sizes > 0, sizes, np.inf).T, side.ranks, axis=1))
        return Grid(side.like(np.clip(integers, -top, top) * steps), scales, steps)
