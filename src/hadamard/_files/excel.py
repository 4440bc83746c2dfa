"""Excel workbooks, through openpyxl. A sheet is understood as a text table is."""

import dataclasses
import datetime
import itertools
import warnings
import zipfile
from pathlib import Path
from typing import Any

from hadamard._files import entry_matrix, frames
from hadamard._files.source import ReadOptions, Source
from hadamard._files.text import tables
from hadamard._files.text.cells import is_word
from hadamard._files.text.layout import Outline
from hadamard._files.text.records import Record
from hadamard._support.extras import require
from hadamard._support.memory import require_memory

BYTES_PER_CHARACTER = 6  # of the sheet's XML


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime) and value.time() == datetime.time():
        value = value.date()
    return "" if value is None else str(value).strip()


def _rows(sheet: Any) -> Any:
    sheet.reset_dimensions()  # the declared ones may be wrong
    return sheet.iter_rows(values_only=True)


def _chosen_sheet(book: Any, wanted: str | None) -> Any:
    sheets = {sheet.title: sheet for sheet in book.worksheets}
    if wanted in sheets:
        return sheets[wanted]
    if wanted and wanted.isdecimal() and 1 <= int(wanted) <= len(sheets):
        return book.worksheets[int(wanted) - 1]
    heads = {
        name: [cell for row in itertools.islice(_rows(sheet), 200) for cell in row if cell is not None]
        for name, sheet in sheets.items()
    }
    filled = [
        name for name, cells in heads.items() if sum(isinstance(cell, int | float) for cell in cells) > 1
    ]
    filled = filled or [name for name, cells in heads.items() if cells] or list(sheets)[:1]
    if wanted is None and len(filled) == 1:
        return sheets[filled[0]]
    problem = "it has several sheets of numbers" if wanted is None else f"it has no sheet {wanted!r}"
    raise ValueError(f"{problem}; name one with --sheet: {', '.join(sheets)}")


def _listed(rows: list[Record], options: ReadOptions) -> Any:
    cells = [row.cells for row in Outline(rows, options).rows]
    has_header = all(map(is_word, cells[0])) if options.header is None else options.header
    frame = require("pandas", "tables", "reading a list of entries").DataFrame(
        cells[has_header:], columns=cells[0] if has_header else None
    )
    return frames.listed_in(frame.where(frame != ""), options)


def read_excel(path: Path, options: ReadOptions) -> Source:
    openpyxl = require("openpyxl", "tables", "reading Excel workbooks")
    with zipfile.ZipFile(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
    require_memory(BYTES_PER_CHARACTER * size, "reading it, once it is unpacked,", "save the sheet as CSV")
    with (
        open(path, "rb") as file,
        warnings.catch_warnings(action="ignore"),
    ):  # about styles, which we do not read
        sheet = _chosen_sheet(openpyxl.load_workbook(file, read_only=True, data_only=True), options.sheet)
        cells = [list(map(_text, row)) for row in _rows(sheet)]
    width = max(map(len, cells), default=0)
    rows = [Record(line, row + [""] * (width - len(row))) for line, row in enumerate(cells, 1)][
        options.skip_lines :
    ]
    if options.entries:
        return entry_matrix.source_of(_listed(rows, options), options)
    tables.refuse_entries(rows[:5000], options)
    # Numbers that the sheet holds as numbers were written above with a point.
    return tables.source_of(
        rows, ",", dataclasses.replace(options, decimal="."), [f"took the sheet {sheet.title!r}"]
    )
