"""AnnData files, through anndata: cells by genes."""

import warnings
from pathlib import Path
from typing import Any

from hadamard._files.hdf5 import sparse
from hadamard._files.source import ReadOptions, Source
from hadamard._support.extras import require
from hadamard._support.memory import require_memory


def _names(axis: Any) -> list[str]:
    """Before version 0.7, an axis was an array of records with its names first."""
    names = axis.index if hasattr(axis, "index") else axis[axis.dtype.names[0]]
    return [name.decode() if isinstance(name, bytes) else str(name) for name in names]


def read_h5ad(path: Path, options: ReadOptions) -> Source:
    """--variable names a layer, or raw."""
    elements, h5py = (require(module, "anndata", "reading .h5ad") for module in ("anndata.io", "h5py"))
    with h5py.File(path, "r") as file, warnings.catch_warnings(action="ignore"):  # about old formats
        places = {"X": "X", "raw": "raw/X" if "raw" in file else "raw.X"}
        for layer in file.get("layers", ()):
            places[f"layers/{layer}" if places.get(layer, "?") in file else layer] = f"layers/{layer}"
        places = {
            name: place
            for name, place in places.items()
            if place in file and getattr(file[place], "shape", True) is not None
        }
        name = options.variable or ("X" if len(places) != 1 else next(iter(places)))
        if name not in places:
            raise ValueError(
                f"it holds no matrix named {name!r}; name one with --variable: {', '.join(places)}"
            )
        node: Any = file[places[name]]
        count = (node["data"] if isinstance(node, h5py.Group) else node).size
        require_memory(16.0 * count, f"a matrix of {count} entries", "use a smaller file")
        genes = places[name][:4] + "var" if places[name].startswith("raw") else "var"
        rows, columns = (_names(elements.read_elem(file[axis])) for axis in ("obs", genes))
        matrix = (
            sparse(node, tuple(node.attrs["h5sparse_shape"]))
            if "h5sparse_shape" in node.attrs
            else elements.read_elem(node)
        )
        return Source.labelled(matrix, rows, columns, f"took {name}, with cells as rows", counts=True)
