"""A side that is kept at a few bits a number."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np

from hadamard._core.side import Side
from hadamard._core.unpacking import SLACK_BYTES, unpack
from hadamard._support.blocks import row_blocks
from hadamard._support.types import Array, Ranks


def _bfloat16(values: Array) -> Array:
    return (values.astype(np.float32).view(np.uint32) >> 16).astype(np.uint16)


def _widened(leading: Array) -> Array:
    return (leading.astype(np.uint32) << 16).view(np.float32)


def _on_grid(side: Side, steps: Array, bits: int) -> tuple[Side, Array]:
    """Integers and row scales. In each row, every factor's largest entry takes the largest integer."""
    top, units = 2 ** (bits - 1) - 1, side.like(side.values / steps)
    sizes = np.array([np.abs(F).max(axis=1) / top for F in units.factors], float)
    wanted = sizes.prod(axis=0)
    scales = _widened(_bfloat16(wanted * (1 + 2.0**-7)))  # rounded up, which the first factor makes good
    sizes[0] *= scales / np.where(wanted > 0, wanted, 1)
    integers = np.rint(units.values / np.repeat(np.where(sizes > 0, sizes, np.inf).T, side.ranks, axis=1))
    return side.like(np.clip(integers, -top, top).astype(np.int16)), scales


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
    def of(
        integers: Side, row_scales: Array, steps: Array, bits: int, scale: float, dtype: np.dtype[Any]
    ) -> "Packed":
        flat, pieces = (integers.values + 2 ** (bits - 1)).astype(np.uint8).ravel(), []
        for part in row_blocks((len(flat), 1)):  # a multiple of 8 codes fills whole bytes
            planes = np.unpackbits(flat[part, None], axis=1, count=bits, bitorder="little")
            pieces.append(np.packbits(planes, bitorder="little"))
        codes = np.concatenate([*pieces, np.zeros(SLACK_BYTES, np.uint8)])
        return Packed(codes, _bfloat16(row_scales), _bfloat16(steps), scale, bits, integers.ranks, dtype)

    @staticmethod
    def nearest(side: Side, bits: int) -> "Packed":
        """Each number rounded by itself. That suits factors under a strong ridge, whose terms do not cancel."""
        shapes = [np.abs(F) / (np.abs(F).max(axis=1, keepdims=True) + 1e-30) for F in side.factors]
        # A column's step follows the fourth moment of its entries, so that its large ones are not clipped.
        steps = _widened(_bfloat16(np.maximum(np.mean(np.hstack(shapes) ** 4, axis=0) ** 0.25, 1e-3)))
        return Packed.of(*_on_grid(side, steps, bits), steps, bits, 1.0, side.dtype)

    def with_rows(self, rows: Array, side: Side, length: int) -> "Packed":
        """With these rows replaced by their nearest, and zeros for any others up to `length`."""
        steps, ones = _widened(self.column_steps), _bfloat16(np.ones(max(len(self), sum(self.ranks))))
        bare = dataclasses.replace(
            self, row_scales=ones[: len(self)], column_steps=ones[: len(steps)], scale=1.0
        )
        integers, scales = np.zeros((length, len(steps)), np.int16), np.zeros(length, np.float32)
        integers[: len(self)], scales[: len(self)] = (
            np.hstack(bare.take(slice(None))),
            _widened(self.row_scales),
        )
        new, scales[rows] = _on_grid(side.like(side.values / self.scale), steps, self.bits)
        integers[rows] = new.values
        return Packed.of(side.like(integers), scales, steps, self.bits, self.scale, self.dtype)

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
