"""What a file held."""

from dataclasses import dataclass, field
from typing import Any

import scipy.sparse as sp

from hadamard._model.archive import WHOLE
from hadamard._support.types import MatrixLike


@dataclass
class Source:
    bands: dict[str, MatrixLike]
    # Saved with the fit, for reconstruct: docs/format.md lists the keys.
    description: dict[str, Any] = field(default_factory=dict)
    # For the user: each guess that reading took.
    notes: list[str] = field(default_factory=list)

    @staticmethod
    def of(matrix: MatrixLike, *notes: str) -> "Source":
        return Source({WHOLE: matrix}, {}, list(notes))

    @property
    def nbytes(self) -> int:
        """In memory, in the file's own type. A sparse matrix counts as CSR."""
        return sum(
            band.nnz * (band.dtype.itemsize + 4) + 4 * (band.shape[0] + 1)
            if sp.issparse(band)
            else int(band.nbytes)
            for band in self.bands.values()
        )

    @property
    def is_image(self) -> bool:
        return self.description.get("kind") == "image"


@dataclass(frozen=True)
class ReadOptions:
    """None means: find out from the file."""

    variable: str | None = None
    missing: bool = False
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    skip_lines: int = 0
    header: bool | None = None
    label_columns: int | None = None


def choose_variable(shapes: dict[str, tuple[int, ...]], wanted: str | None) -> str:
    """The name of the only matrix, of all numeric arrays in a file, or the one that the user asked for."""
    candidates = {name: shape for name, shape in shapes.items() if len(shape) == 2}
    proper = {name: shape for name, shape in candidates.items() if min(shape) > 1} or candidates
    if wanted in candidates:
        return wanted
    if wanted is None and len(proper) == 1:
        return next(iter(proper))
    if not candidates:
        raise ValueError("it holds no two-dimensional array of numbers")
    listing = ", ".join(f"{name} ({rows} x {columns})" for name, (rows, columns) in proper.items())
    problem = "it holds several matrices" if wanted is None else f"it holds no matrix named {wanted!r}"
    raise ValueError(f"{problem}; name one with --variable: {listing}")
