"""Reading CSV and TSV as people save them. What is ambiguous is refused, with the flag that settles it."""

import gzip
import io
import re
from pathlib import Path
from typing import Any

import numpy as np

from hadamard._files import cells
from hadamard._files.cells import Record, is_gap, is_number
from hadamard._files.source import ReadOptions, Source
from hadamard._files.table_layout import Layout
from hadamard._model.archive import WHOLE
from hadamard._support.memory import memory_limit, require_memory

BYTES_PER_CHARACTER = 30  # as Python strings, while the table is read
DELIMITER_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}


def _find_decimal(rows: list[Record], delimiter: str) -> str:
    """The first cell that reads only one way decides. 1.234 and 1,234 read both ways."""
    doubtful: tuple[int, str] | None = None
    has_integers = False
    for row in rows:
        for cell in row.cells:
            if "." in cell or "," in cell:
                point, comma = cells.number(cell, "."), cells.number(cell, ",")
                if (point is None) != (comma is None):
                    return "." if comma is None else ","
                if point != comma and (doubtful is None or ("," in cell and "," not in doubtful[1])):
                    doubtful = row.line, cell
            elif not has_integers:
                has_integers = cell.lstrip("-0").isdecimal()
    # Three decimals in every cell are ordinary. Beside bare integers, they may be thousands.
    if doubtful and ("," in doubtful[1] or delimiter == ";" or (has_integers and delimiter != ",")):
        raise ValueError(
            f"line {doubtful[0]} has {doubtful[1]!r}, whose mark may be decimal or for thousands; "
            "pass --decimal . or --decimal ,"
        )
    return "."


def _value(cell: str, decimal: str, missing: bool, place: str) -> float:
    value = cells.number(cell, decimal)
    if value is not None and np.isfinite(value):
        return value
    if is_gap(cell):
        if missing:
            return np.nan
        raise ValueError(
            f"{place} is {repr(cell) if cell else 'empty'}; pass --missing to treat it as unknown"
        )
    if value is None and is_number(cell):
        raise ValueError(
            f"{place} is {cell!r}, but the decimal mark is taken to be {decimal!r}; use one mark throughout"
        )
    raise ValueError(
        f"{place} is {cell[:40]!r}, which is not a plain finite number; "
        "correct it, or if the column holds labels, move it to the left of the numbers"
    )


def _values(row: Record, first_column: int, decimal: str, missing: bool) -> Any:
    if decimal == "." and "_" not in "".join(row.cells):
        try:
            values = np.array(row.cells, dtype=float)
            if np.isfinite(values).all():
                return values
        except ValueError:
            pass
    places = (f"line {row.line}, column {first_column + k + 1}" for k in range(len(row.cells)))
    return [_value(cell, decimal, missing, place) for cell, place in zip(row.cells, places, strict=True)]


def _text(path: Path, encoding: str | None) -> str:
    most = int(min(memory_limit(), 2**62) / BYTES_PER_CHARACTER)
    remedy = "convert it to .npy"
    require_memory(BYTES_PER_CHARACTER * path.stat().st_size, "reading this table", remedy)
    content = bytearray()
    with (gzip.open if path.suffix.lower() == ".gz" else open)(path, "rb") as file:
        while len(content) <= most and (piece := file.read(1 << 24)):
            content += piece
    require_memory(BYTES_PER_CHARACTER * len(content), "reading this table", remedy)
    return cells.decode(bytes(content), encoding)


def read_table(path: Path, options: ReadOptions) -> Source:
    lines = io.StringIO(_text(path, options.encoding), newline="").readlines()[options.skip_lines :]
    # Excel's own way to name the delimiter
    hint = re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE) if lines else None
    text = "".join(lines[bool(hint) :])
    delimiter = options.delimiter or (hint[1] if hint else cells.find_delimiter(text))
    table = Layout(list(cells.records(text, delimiter, 1 + options.skip_lines + bool(hint))), options)

    skip = table.label_columns
    body = [Record(row.line, row.cells[skip:]) for row in table.rows]
    decimal = options.decimal or _find_decimal(body, delimiter)
    matrix = np.array([_values(row, skip, decimal, options.missing) for row in body])
    labels = [row.cells[:skip] for row in table.rows] if skip else None
    if labels and re.fullmatch(r"(grand )?(totals?|sum):?", labels[-1][0].lower()):
        if len(matrix) > 2 and np.allclose(np.nansum(matrix[:-1], axis=0), matrix[-1], rtol=1e-3):
            matrix, labels = matrix[:-1], labels[:-1]
            table.notes.append(f"skipped line {body[-1].line}, which holds the totals of the columns")
        else:
            table.notes.append(f"line {body[-1].line}, {labels[-1][0]!r}, is fitted like any other row")
    separators = f"cells split at {DELIMITER_NAMES.get(delimiter, repr(delimiter))}, decimal mark {decimal!r}"
    description = {"kind": "table", "header": table.header, "row_labels": labels}
    return Source({WHOLE: matrix}, description, [separators, *table.notes])
