"""Parquet files, through pyarrow and pandas."""

from pathlib import Path
from typing import Any

from hadamard._files import frames
from hadamard._files.source import ReadOptions, Source
from hadamard._support.extras import require
from hadamard._support.memory import require_memory


def read_frame(path: Path) -> Any:
    parquet, _ = (require(module, "tables", "reading Parquet") for module in ("pyarrow.parquet", "pandas"))
    with parquet.ParquetFile(path) as file:
        cells = file.metadata.num_rows * file.metadata.num_columns
        require_memory(24.0 * cells, f"a table of {cells} cells", "use a smaller file")
        return file.read().to_pandas()


def read_parquet(path: Path, options: ReadOptions) -> Source:
    return frames.source_of(read_frame(path), options)
