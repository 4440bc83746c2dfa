"""HDF5 files, through h5py: dense datasets, and sparse matrices as 10x, AnnData and h5sparse lay them out."""

from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse as sp

from hadamard._files.source import ReadOptions, Source, choose_variable
from hadamard._support.extras import require
from hadamard._support.memory import require_memory

SPARSE_PARTS = "data", "indices", "indptr"


def values_of(dataset: Any) -> Any:
    purpose = f"the dataset {dataset.name}, with {dataset.size} entries,"
    require_memory(float(dataset.dtype.itemsize + 4) * dataset.size, purpose, "use a smaller matrix")
    return dataset[()]


def _shape(node: Any) -> tuple[int, ...] | None:
    if hasattr(node, "dtype"):
        return node.shape if node.dtype.kind in "biufc" else None
    if not all(part in node for part in SPARSE_PARTS):
        return None
    shape = (
        node["shape"][()] if "shape" in node else node.attrs.get("shape", node.attrs.get("h5sparse_shape"))
    )
    return None if shape is None else tuple(map(int, shape))


def _sparse(group: Any, shape: tuple[int, ...]) -> Any:
    parts = tuple(values_of(group[part]) for part in SPARSE_PARTS)
    declared = str(
        group.attrs.get("encoding-type", group.attrs.get("h5sparse_format", group.attrs.get("format", "")))
    )
    if "csr" not in declared and "csc" not in declared and shape[0] == shape[1] and "barcodes" not in group:
        raise ValueError(
            f"{group.name} is square and does not say whether it is stored by rows or by columns"
        )
    by_row = "csr" in declared or ("csc" not in declared and len(parts[2]) != shape[1] + 1)
    return (sp.csr_array if by_row else sp.csc_array)(parts, shape)


def _labels(group: Any, *names: str) -> list[str] | None:
    name = next((name for name in names if name in group), None)
    return None if name is None else group[name].asstr("utf-8")[()].tolist()


def read_hdf5(path: Path, options: ReadOptions) -> Source:
    with require("h5py", "hdf5", "reading HDF5").File(path, "r") as file:
        shapes: dict[str, tuple[int, ...]] = {}

        def visit(name: str, node: Any) -> None:
            if "pandas_type" in node.attrs:
                raise ValueError(
                    "pandas wrote it, in blocks that are not the table; save that with to_parquet()"
                )
            if (shape := _shape(node)) is not None:
                shapes[name] = shape

        file.visititems(visit)
        name = choose_variable(shapes, options.variable and options.variable.lstrip("/"))
        node, note = file[name], f"took the dataset {name}"
        if hasattr(node, "dtype"):
            return Source.of(np.asarray(values_of(node)), note)
        return Source.labelled(
            _sparse(node, shapes[name]),
            _labels(node, "features/id", "genes"),
            _labels(node, "barcodes"),
            note,
        )
