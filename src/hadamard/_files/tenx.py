"""A folder from 10x Genomics' Cell Ranger: features by barcodes, as it is stored."""

import re
from pathlib import Path

from hadamard._files.source import ReadOptions, Source
from hadamard._files.text import content
from hadamard._files.text.matrix_market import read_matrix_market
from hadamard._saved.archive import WHOLE


def _member(folder: Path, *names: str) -> Path | None:
    """GEO puts a sample's name before each file's."""
    endings = tuple(name + suffix for name in names for suffix in ("", *content.COMPRESSIONS))
    found = sorted(
        path
        for path in folder.iterdir()
        if path.name.lower().endswith(endings) and not path.name.startswith(".")
    )
    if len({re.sub("|".join(map(re.escape, endings[::-1])), "", path.name.lower()) for path in found}) > 1:
        raise ValueError(
            f"it holds several samples, such as {found[0].name} and {found[-1].name}; give each a folder"
        )
    return found[0] if found else None


def is_tenx(folder: Path) -> bool:
    return any(".mtx" in path.name.lower() for path in folder.iterdir())


def _ids(path: Path | None, count: int, notes: list[str]) -> list[str] | None:
    if path is None:
        return None
    lines = content.decode(content.read_bytes(path, 30), None, notes).splitlines()
    ids = [line.split("\t")[0] for line in lines if line.strip()]
    if len(ids) != count:
        raise ValueError(f"{path.name} has {len(ids)} lines, but the matrix needs {count}")
    return ids


def read_tenx(folder: Path, options: ReadOptions) -> Source:
    path = _member(folder, "matrix.mtx")
    if path is None:
        raise ValueError("it is a folder with no matrix.mtx; name the file in it")
    source = read_matrix_market(path, options)
    matrix, notes = source.bands[WHOLE], [*source.notes, "took features as rows and barcodes as columns"]
    rows = _ids(_member(folder, "features.tsv", "genes.tsv"), matrix.shape[0], notes)
    return Source.labelled(
        matrix, rows, _ids(_member(folder, "barcodes.tsv"), matrix.shape[1], notes), *notes, counts=True
    )
