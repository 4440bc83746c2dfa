"""Reading CSV and TSV as people save them. What is ambiguous is refused, with the flag that settles it."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from hadamard._files import entry_matrix
from hadamard._files.source import Cells, ReadOptions, Source
from hadamard._files.text import content, octave
from hadamard._files.text.cells import find_decimal, value_of
from hadamard._files.text.entries import read_entries
from hadamard._files.text.layout import Layout, Outline
from hadamard._files.text.records import DELIMITER_NAMES, Record, body_of, head, records
from hadamard._saved.archive import WHOLE

BYTES_PER_CHARACTER = 30  # as Python strings, while the table is read


def _values(row: Record, columns: list[int], decimal: str, missing: bool) -> Any:
    if decimal == "." and "_" not in "".join(row.cells):
        try:
            values = np.array(row.cells, dtype=float)
            if np.isfinite(values).all():
                return values
        except ValueError:
            pass
    places = (f"line {row.line}, column {k + 1}" for k in columns)
    return [value_of(cell, decimal, missing, place) for cell, place in zip(row.cells, places, strict=True)]


def refuse_entries(first_rows: list[Record], options: ReadOptions) -> None:
    if (
        options.entries is None
        and options.label_columns is None
        and Outline(first_rows, options).lists_entries()
    ):
        raise ValueError(entry_matrix.ADVICE)


def source_of(rows: list[Record], delimiter: str, options: ReadOptions, notes: list[str]) -> Source:
    table = Layout(rows, options)
    columns = sorted(set(range(table.width)) - set(table.labels))
    body = [Record(row.line, table.values(row)) for row in table.rows]
    decimal = options.decimal or find_decimal(body, delimiter)
    matrix = np.array([_values(row, columns, decimal, options.missing) for row in body])
    labels = [[row.cells[k] for k in table.labels] for row in table.rows] if table.labels else None
    if labels and re.fullmatch(r"(grand )?(totals?|sum):?", labels[-1][0].lower()):
        if len(matrix) > 2 and np.allclose(np.nansum(matrix[:-1], axis=0), matrix[-1], rtol=1e-3):
            matrix, labels = matrix[:-1], labels[:-1]
            table.notes.append(f"skipped line {body[-1].line}, which holds the totals of the columns")
        else:
            table.notes.append(f"line {body[-1].line}, {labels[-1][0]!r}, is fitted like any other row")
    description = {
        "kind": "table",
        "header": table.header,
        "row_labels": labels,
        "label_positions": table.labels,
    }
    lines = [row.line for row in body[: len(matrix)]]
    cells = (
        Cells(rows, lines, [table.margin + k for k in columns], delimiter, decimal)
        if options.keep_cells
        else None
    )
    return Source(
        {WHOLE: matrix}, description, [*notes, f"took {decimal!r} as the decimal mark", *table.notes], cells
    )


def read_table(path: Path, options: ReadOptions) -> Source:
    if options.entries:
        return read_entries(path, options)
    notes: list[str] = []
    text = content.decode(content.read_bytes(path, BYTES_PER_CHARACTER), options.encoding, notes)
    if text.startswith("%%MatrixMarket"):
        raise ValueError("it is a Matrix Market file; give it a name that ends in .mtx")
    body = body_of(octave.chosen_variable(text, options.variable, notes), options)
    refuse_entries(list(records(head(body, 1 << 17))), options)
    notes.append(f"cells split at {DELIMITER_NAMES.get(body.delimiter, repr(body.delimiter))}")
    return source_of(list(records(body)), body.delimiter, options, notes)
