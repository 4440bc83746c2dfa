"""Which reader or writer a file's name calls for."""

import dataclasses
import errno
import functools
import gzip
import lzma
import os
import re
import struct
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from hadamard._files import excel, h5ad, hdf5, matlab, numpy_arrays, parquet, tenx, zarr_arrays
from hadamard._files.grid import entry_matrix
from hadamard._files.grid.entry_matrix import Listed
from hadamard._files.grid.listing import NotEntries
from hadamard._files.pictures import netpbm, pillow, tiff
from hadamard._files.source import ReadOptions, Source
from hadamard._files.text import content, entries, matrix_market, tables, writer
from hadamard._model.completion import Completion
from hadamard._model.decomposition import Decomposition
from hadamard._storage.arrays import check_shape
from hadamard._support.atomic import atomic_write
from hadamard._support.blocks import row_blocks

Reader = Callable[[Path, ReadOptions], Source]
TABLES = ".csv", ".tsv", ".tab", ".txt", ".dat", ".data", ".edges", ".edgelist"
TEXT_READERS: dict[str, Reader] = {
    ".mtx": matrix_market.read_matrix_market,
    **dict.fromkeys(TABLES, tables.read_table),
}
READERS: dict[str, Reader] = {
    **TEXT_READERS,
    ".npy": numpy_arrays.read_npy,
    ".npz": numpy_arrays.read_npz_matrix,
    ".mat": matlab.read_matlab,
    **dict.fromkeys([".xlsx", ".xlsm"], excel.read_excel),
    **dict.fromkeys(parquet.SUFFIXES, parquet.read_parquet),
    **dict.fromkeys([".h5", ".hdf5"], hdf5.read_hdf5),
    ".h5ad": h5ad.read_h5ad,
    **dict.fromkeys([*pillow.FORMATS, ".tif", ".tiff"], pillow.read_image),
    **dict.fromkeys([".pgm", ".ppm"], netpbm.read_netpbm),
    ".zarr": zarr_arrays.read_zarr,
}
CHUNKED_READERS = {".npy": zarr_arrays.read_npy_in_bands, ".zarr": zarr_arrays.read_zarr}
# For each reader of tables, that of the same format as a list of entries.
LISTING_READERS: dict[Reader, Callable[[Path, ReadOptions], Listed]] = {
    tables.read_table: entries.read_listed,
    excel.read_excel: excel.read_listed,
    parquet.read_parquet: parquet.read_listed,
}
# What containers and decoders raise when the bytes are wrong.
DAMAGE = EOFError, zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, lzma.LZMAError, struct.error, SyntaxError
# h5py raises OSError for every cause.
HDF5_DAMAGE = re.compile("truncated file|signature not found|bad (object|symbol)|wrong B-tree|checksum")
TABLE_DELIMITERS = {".csv": ",", ".tsv": "\t"}
IMAGE_WRITERS: dict[str, Callable[..., list[str]]] = {
    **{suffix: functools.partial(pillow.write_image, kind=kind) for suffix, kind in pillow.FORMATS.items()},
    **dict.fromkeys([".tif", ".tiff"], tiff.write_tiff),
    **dict.fromkeys([".pgm", ".ppm"], netpbm.write_netpbm),
}
OUTPUT_SUFFIXES = [".npy", *TABLE_DELIMITERS, ".mat", *IMAGE_WRITERS]


def _reader(path: Path, in_chunks: bool = False) -> Reader:
    if not path.exists():
        raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), str(path))
    readers, suffix = (
        CHUNKED_READERS if in_chunks else READERS,
        ".zarr" if path.is_dir() else path.suffix.lower(),
    )
    if path.is_dir() and not in_chunks and tenx.is_tenx(path):
        return tenx.read_tenx
    if path.is_dir() and not in_chunks and not zarr_arrays.is_zarr(path) and parquet.parts_in(path):
        return parquet.read_parquet
    if suffix in content.COMPRESSIONS and not in_chunks:
        readers, suffix = TEXT_READERS, Path(path.stem).suffix.lower()
    if suffix not in readers:
        purpose = (
            "on Dask workers" if in_chunks else "compressed" if readers is TEXT_READERS else "as a matrix"
        )
        raise ValueError(f"{path}: only these can be read {purpose}: {' '.join(readers)}")
    return readers[suffix]


@contextmanager
def _naming(path: Path) -> Iterator[None]:
    try:
        yield
    except (ImportError, PermissionError):
        raise
    except Exception as error:
        if isinstance(error, DAMAGE) or (isinstance(error, OSError) and HDF5_DAMAGE.search(str(error))):
            reason = f"it is damaged, or not what its name says ({error})"
        elif isinstance(error, ValueError | OSError):
            reason = str(error)
        else:  # which may be our own fault
            reason = f"reading it failed with {type(error).__name__}: {error}"
        raise ValueError(reason if str(path) in reason else f"{path}: {reason}") from error


def read_listed(path: Path, options: ReadOptions) -> Listed:
    """The entries in the file's order."""
    reader = _reader(path)
    with _naming(path):
        if reader not in LISTING_READERS:
            raise ValueError("--entries and --predict are for text, Excel and Parquet files")
        return LISTING_READERS[reader](path, options)


def _source(reader: Reader, path: Path, options: ReadOptions) -> Source:
    if options.entries:
        return entry_matrix.source_of(read_listed(path, options), options)
    if options.expects_entries and options.entries is None and reader in LISTING_READERS:
        try:
            return entry_matrix.source_of(LISTING_READERS[reader](path, options), options)
        except NotEntries:
            options = dataclasses.replace(options, entries=False)
    return reader(path, options)


def read(path: Path, options: ReadOptions, in_chunks: bool = False) -> Source:
    reader = _reader(path, in_chunks)
    with _naming(path):
        source = _source(reader, path, options)
        for band in source.bands.values():
            check_shape(band.shape, "the array")
    return source


def write(
    path: Path, bands: Mapping[str, Decomposition | Completion], description: Mapping[str, Any]
) -> list[str]:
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
            decompositions = [fit for fit in fits if isinstance(fit, Decomposition)]
            if not decompositions:
                raise ValueError("a completion is more than its factors; write a .npy or a table")
            matlab.write_factors(file, decompositions)
        elif suffix in TABLE_DELIMITERS:
            writer.write_table(file, TABLE_DELIMITERS[suffix], blocks, description)
        elif suffix == ".npy":
            header = {"descr": fits[0].dtype.str, "fortran_order": False, "shape": shape}
            np.lib.format.write_array_header_1_0(file, header)
            file.writelines(block.tobytes() for block in blocks)
        else:
            pixels = np.dstack([np.asarray(fit) for fit in fits])
            return IMAGE_WRITERS[suffix](file, pixels, description)
    return []
