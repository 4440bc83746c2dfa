"""Which reader or writer a file's name calls for."""

import errno
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hadamard._files import arrays, chunked, images, matlab, table_writer, tables
from hadamard._files.source import ReadOptions, Source
from hadamard._model.decomposition import Decomposition
from hadamard._operands.base import row_blocks
from hadamard._operands.convert import check_shape
from hadamard._support.atomic import atomic_write

READERS: dict[str, Callable[[Path, ReadOptions], Source]] = {
    ".npy": arrays.read_npy,
    ".npz": arrays.read_npz_matrix,
    **dict.fromkeys([".mtx", ".mtx.gz", ".mtx.bz2"], arrays.read_matrix_market),
    ".mat": matlab.read_matlab,
    **dict.fromkeys([".csv", ".tsv", ".tab", ".txt", ".csv.gz", ".tsv.gz"], tables.read_table),
    **dict.fromkeys(images.FORMATS, images.read_image),
    ".zarr": chunked.read_zarr,
}
CHUNKED_READERS = {".npy": chunked.read_npy_in_bands, ".zarr": chunked.read_zarr}
TABLE_DELIMITERS = {".csv": ",", ".tsv": "\t"}
OUTPUT_SUFFIXES = [".npy", *TABLE_DELIMITERS, ".mat", *images.FORMATS]


def read(path: Path, options: ReadOptions, in_chunks: bool = False) -> Source:
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
    readers = CHUNKED_READERS if in_chunks else READERS
    name = ".zarr" if path.is_dir() else path.name.lower()
    suffix = next((suffix for suffix in readers if name.endswith(suffix)), None)
    if suffix is None:
        purpose = "on Dask workers" if in_chunks else "as a matrix"
        raise ValueError(f"{path}: only these can be read {purpose}: {' '.join(readers)}")
    try:
        source = readers[suffix](path, options)
        for band in source.bands.values():
            check_shape(band.shape, "the array")
    except (ImportError, PermissionError):
        raise
    except Exception as error:  # each library has its own kinds for a damaged file
        reason = str(error) if isinstance(error, ValueError) else f"it cannot be read as {suffix} ({error})"
        raise ValueError(reason if str(path) in reason else f"{path}: {reason}") from error
    return source


def write(path: Path, bands: Mapping[str, Decomposition], description: Mapping[str, Any]) -> list[str]:
    """The matrix that the bands stand for, or as .mat their factors. Returns notes for the user."""
    suffix, fits = path.suffix.lower(), list(bands.values())
    shape = fits[0].shape if len(fits) == 1 else (*fits[0].shape, len(fits))
    blocks = (np.dstack([fit[rows] for fit in fits]).reshape(-1, *shape[1:]) for rows in row_blocks(shape))
    if suffix in TABLE_DELIMITERS and len(fits) > 1:
        raise ValueError(
            f"a table holds one band, and this fit has {', '.join(bands)}; choose one with --band"
        )
    with atomic_write(path) as file:
        if suffix == ".mat":
            matlab.write_factors(file, fits)
        elif suffix in TABLE_DELIMITERS:
            table_writer.write_table(file, TABLE_DELIMITERS[suffix], blocks, description)
        elif suffix == ".npy":
            header = {"descr": fits[0].dtype.str, "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(file, header)
            file.writelines(block.tobytes() for block in blocks)
        else:
            pixels = np.dstack([fit.to_array() for fit in fits])
            return images.write_image(file, suffix, pixels, description.get("depth"))
    return []
