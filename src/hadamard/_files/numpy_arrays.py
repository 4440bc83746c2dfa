"""NumPy's and SciPy's own files."""

from pathlib import Path

import numpy as np
import scipy.sparse as sp

from hadamard._files.source import ReadOptions, Source, choose_variable
from hadamard._support.npz import read_npz
from hadamard._support.types import Array


def open_npy(path: Path) -> Array:
    try:
        with open(path, "rb") as file:
            np.lib.format.read_magic(file)
        with np.errstate(over="ignore"):
            return np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError, OverflowError) as error:
        raise ValueError(
            f"it is cut short, declares too large a size, or is not a .npy array of numbers ({error})"
        ) from None


def read_npy(path: Path, options: ReadOptions) -> Source:
    return Source.of(open_npy(path))


def read_npz_matrix(path: Path, options: ReadOptions) -> Source:
    arrays = read_npz(path, skips_objects=True)
    if str(arrays.get("format")) == "hadamard":
        raise ValueError(
            "it is a saved decomposition and not a matrix; see `hadamard info` and `reconstruct`"
        )
    if {"format", "shape", "data"} <= arrays.keys():
        del arrays
        return Source.of(sp.load_npz(path))
    shapes = {name: array.shape for name, array in arrays.items() if array.dtype.kind in "biufc"}
    pickled = [name for name, array in arrays.items() if array.dtype == object]
    if options.variable in pickled or (pickled and not shapes):
        raise ValueError(f"{options.variable or pickled[0]} holds pickled objects, which are never loaded")
    name = choose_variable(shapes, options.variable)
    return Source.of(arrays[name], f"took the array {name}")
