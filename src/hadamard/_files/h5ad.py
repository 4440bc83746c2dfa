"""AnnData files, through anndata: cells by genes."""

from pathlib import Path
from typing import Any

from hadamard._files.source import ReadOptions, Source
from hadamard._support.extras import require
from hadamard._support.memory import require_memory


def read_h5ad(path: Path, options: ReadOptions) -> Source:
    """--variable names a layer, or raw."""
    elements, h5py = (require(module, "anndata", "reading .h5ad") for module in ("anndata.io", "h5py"))
    with h5py.File(path, "r") as file:
        places = {"X": "X", "raw": "raw/X"} | {name: f"layers/{name}" for name in file.get("layers", ())}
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
        rows, columns = (
            list(map(str, elements.read_elem(file[axis]).index))
            for axis in ("obs", "raw/var" if name == "raw" else "var")
        )
        return Source.labelled(elements.read_elem(node), rows, columns, f"took {name}, with cells as rows")
