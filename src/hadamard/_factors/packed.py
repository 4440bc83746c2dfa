"""A side that is kept at a few bits a number."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from hadamard._core.side import Side
from hadamard._core.unpacking import SLACK_BYTES, unpack
from hadamard._factors.grid import Grid
from hadamard._support.blocks import row_blocks
from hadamard._support.types import Array, Ranks


def _bfloat16(values: Array) -> Array:
    return (values.astype(np.float32).view(np.uint32) >> 16).astype(np.uint16)


def _widened(leading: Array) -> Array:
    return (leading.astype(np.uint32) << 16).view(np.float32)


def code_bytes(length: int, ranks: Ranks, bits: int) -> int:
    return (length * sum(ranks) * bits + 7) // 8


@dataclasses.dataclass(frozen=True, eq=False)
class Packed:
    codes: Array  # the integers plus 2**(bits - 1), row by row, lowest bit first, and SLACK_BYTES more
    row_scales: Array  # bfloat16, as are the steps
    column_steps: Array
    scale: float
    bits: int
    ranks: Ranks
    dtype: np.dtype[Any]

    @staticmethod
    def of(grid: Grid, bits: int, scale: float, dtype: np.dtype[Any]) -> "Packed":
        flat, pieces = (grid.integers() + 2 ** (bits - 1)).astype(np.uint8).ravel(), []
        for part in row_blocks((len(flat), 1)):  # a multiple of 8 codes fills whole bytes
            planes = np.unpackbits(flat[part, None], axis=1, count=bits, bitorder="little")
            pieces.append(np.packbits(planes, bitorder="little"))
        codes = np.concatenate([*pieces, np.zeros(SLACK_BYTES, np.uint8)])
        return Packed(
            codes, _bfloat16(grid.row_scales), _bfloat16(grid.steps), scale, bits, grid.side.ranks, dtype
        )

    def with_rows(self, rows: Array, side: Side, length: int) -> "Packed":
        """With these rows replaced by their nearest, and zeros for any others up to `length`."""
        bare = dataclasses.replace(self, row_scales=_bfloat16(np.ones(len(self))), scale=1.0)
        added, steps = (0, length - len(self)), _widened(self.column_steps)
        values = np.pad(np.hstack(bare.take(slice(None))), [added, (0, 0)])
        grid = Grid(side.like(values), np.pad(_widened(self.row_scales), added), steps)
        new = Grid.nearest(side.like(side.values / self.scale), self.bits, steps)
        values[rows], grid.row_scales[rows] = new.side.values, new.row_scales
        return Packed.of(grid, self.bits, self.scale, self.dtype)

    @property
    def nbytes(self) -> int:
        return self.codes.nbytes + self.row_scales.nbytes + self.column_steps.nbytes

    def __len__(self) -> int:
        return len(self.row_scales)

    def take(self, rows: Any) -> Sequence[Array]:
        rows = np.arange(*rows.indices(len(self))) if isinstance(rows, slice) else rows
        chosen = np.ascontiguousarray(rows, np.int64)
        return unpack(
            self.codes,
            self.bits,
            self.row_scales,
            self.column_steps,
            self.scale,
            self.ranks,
            chosen,
            self.dtype,
        )
