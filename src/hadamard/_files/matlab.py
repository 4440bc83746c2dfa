"""MATLAB files: versions 4 to 7 through SciPy, and 7.3, which is HDF5, through h5py."""

import contextlib
import io
import itertools
import math
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import scipy.io
import scipy.sparse as sp

from hadamard._files.hdf5 import values_of
from hadamard._files.source import ReadOptions, Source, choose_variable
from hadamard._model.decomposition import Decomposition
from hadamard._support.extras import require
from hadamard._support.memory import require_memory
from hadamard._support.types import MatrixLike

HEADER_BYTES = 128
NUMERIC_CLASSES = {"double", "single", "logical", "sparse"} | {
    f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)
}


def _require_room(name: str, entries: int) -> None:
    require_memory(16.0 * entries, f"the variable {name}, with {entries} entries,", "use a smaller matrix")


def _fields(name: str, value: Any) -> Iterator[tuple[str, MatrixLike]]:
    """The numeric arrays within structs and cells, named as MATLAB would name them."""
    if sp.issparse(value) or (isinstance(value, np.ndarray) and value.dtype.kind in "biufc"):
        yield name, value
    elif isinstance(value, np.ndarray) and (value.dtype.names or value.dtype == object):
        for k, item in enumerate(value.ravel("F"), 1):
            if value.dtype.names:
                for field in value.dtype.names:
                    yield from _fields(
                        f"{name}({k}).{field}" if value.size > 1 else f"{name}.{field}", item[field]
                    )
            else:
                yield from _fields(f"{name}{{{k}}}", item)


def _choose(shapes: dict[str, tuple[int, ...]], wanted: str | None) -> str:
    """A matrix at the top goes before any in a struct, and SuiteSparse's Problem.A before its kin."""
    top: dict[str, tuple[int, ...]] = {
        name: shape
        for name, shape in shapes.items()
        if name.isidentifier() and len(shape) == 2 and min(shape) > 1
    }
    if wanted is None and not top and "Problem.A" in shapes:
        wanted = "Problem.A"
    return choose_variable(top if top and wanted is None else shapes, wanted)


def _without_objects(path: Path) -> Path | io.BytesIO:
    """SciPy cannot list a file of version 5 to 7 that has a table, a string or another opaque object."""
    try:
        scipy.io.whosmat(path)
    except TypeError:
        require_memory(3.0 * path.stat().st_size, "reading it", "save the matrix by itself")
        content, at = path.read_bytes(), HEADER_BYTES
        kept, order = [content[:at]], "<" if content[at - 2 : at] == b"IM" else ">"
        while at < len(content):
            element = content[at : at + 8 + struct.unpack_from(order + "I", content, at + 4)[0]]
            at += len(element)
            with contextlib.suppress(TypeError):
                scipy.io.whosmat(io.BytesIO(kept[0] + element))
                kept.append(element)
        return io.BytesIO(b"".join(kept))
    return path


def _read_classic(file: Path, wanted: str | None) -> tuple[str, MatrixLike]:
    path = _without_objects(file)
    listing = {name: (shape, kind) for name, shape, kind in scipy.io.whosmat(path)}
    shapes = {
        name: shape for name, (shape, kind) in listing.items() if kind in NUMERIC_CLASSES and name[:2] != "__"
    }
    nested: dict[str, MatrixLike] = {}
    if wanted not in shapes and (
        wanted or not any(len(shape) == 2 and min(shape) > 1 for shape in shapes.values())
    ):
        holders = [name for name, (_, kind) in listing.items() if kind in ("struct", "cell")]
        loaded = scipy.io.loadmat(path, variable_names=holders) if holders else {}
        nested = dict(field for name in holders for field in _fields(name, loaded[name]))
    name = _choose(shapes | {name: value.shape for name, value in nested.items()}, wanted)
    if name in nested:
        return name, nested[name]
    if listing[name][1] not in ("sparse", "logical"):  # a logical matrix may be sparse too
        _require_room(name, math.prod(listing[name][0]))
    return name, scipy.io.loadmat(path, variable_names=[name])[name]


def _hdf5_shape(node: Any) -> tuple[int, ...]:
    if "MATLAB_sparse" in node.attrs:
        return int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1
    return () if node.attrs.get("MATLAB_empty") else getattr(node, "shape", ())[::-1]


def _hdf5_values(name: str, dataset: Any) -> Any:
    if dataset.dtype.names:
        raise ValueError(f"the variable {name} is complex; save its magnitude, or its real part")
    return values_of(dataset)


def _read_hdf5(path: Path, wanted: str | None) -> tuple[str, MatrixLike]:
    with require("h5py", "matlab", "reading MATLAB 7.3 files").File(path, "r") as file:
        shapes: dict[str, tuple[int, ...]] = {}

        def visit(place: str, node: Any) -> None:
            if place[0] != "#" and np.bytes_(node.attrs.get("MATLAB_class", "")).decode() in NUMERIC_CLASSES:
                shapes[place.replace("/", ".")] = _hdf5_shape(node)

        file.visititems(visit)
        name = _choose(shapes, wanted)
        node = file[name.replace(".", "/")]
        if "MATLAB_sparse" not in node.attrs:
            return name, _hdf5_values(name, node).T  # MATLAB stores by columns
        if "data" not in node:
            return name, sp.coo_array(shapes[name])
        data, rows, starts = (_hdf5_values(name, node[part]) for part in ("data", "ir", "jc"))
        return name, sp.csc_array((data, rows.astype(np.int64), starts.astype(np.int64)), shapes[name])


def read_matlab(path: Path, options: ReadOptions) -> Source:
    try:
        version, _ = scipy.io.matlab.matfile_version(str(path))
    except (ValueError, IndexError, scipy.io.matlab.MatReadError):
        raise ValueError("it is not a MATLAB file; from Octave, write one with save -v7") from None
    name, matrix = (_read_hdf5 if version == 2 else _read_classic)(path, options.variable)
    return Source.of(matrix, f"took the variable {name}")


def write_factors(file: BinaryIO, fits: list[Decomposition]) -> None:
    """W1, H1, W2 and so on. The bands of an image lie along a third axis.

    To match, a band is padded with factors of ones, and a factor with columns of zeros.
    """
    count, ones = (
        max(len(fit.rank) for fit in fits),
        tuple(np.ones((k, 1), fits[0].dtype) for k in fits[0].shape),
    )
    bands, variables = [fit.factors + (ones,) * (count - len(fit.rank)) for fit in fits], {}
    for k, side in itertools.product(range(count), (0, 1)):
        factors = [band[k][side] for band in bands]
        width = max(factor.shape[1] for factor in factors)
        padded = [np.pad(factor, [(0, 0), (0, width - factor.shape[1])]) for factor in factors]
        variables[f"{'WH'[side]}{k + 1}"] = np.dstack(padded) if len(fits) > 1 else factors[0]
    scipy.io.savemat(file, variables)
