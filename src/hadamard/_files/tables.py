"""CSV and TSV as people save them. What cannot be told for sure is refused, naming the flag that settles it."""

import csv
import gzip
import io
import re
from collections import Counter
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hadamard._files import cells
from hadamard._files.cells import Record, is_gap, is_number, is_word
from hadamard._files.source import ReadOptions, Source
from hadamard._memory import memory_limit, require_memory
from hadamard._storage import WHOLE
from hadamard._types import Array

INDEX_NAMES = {"", "#", "id", "index", "row", "no", "no.", "nr", "unnamed: 0"}
YEARS = range(1800, 2200)
BYTES_PER_CHARACTER = 30  # as Python strings, while the table is read
DELIMITER_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}


def _quoted(texts: list[str]) -> str:
    return ", ".join(repr(text[:30]) for text in texts[:3]) + (", ..." if len(texts) > 3 else "")


def _counts(texts: list[str], firsts: Iterable[int]) -> bool:
    return any(texts == [str(first + k) for k in range(len(texts))] for first in firsts)


def _are_years(texts: list[str]) -> bool:
    years = [int(text) for text in texts if text.isdecimal() and len(text) == 4 and int(text) in YEARS]
    return len(years) == len(texts) > 1 and sorted(set(years)) in (years, years[::-1])


class _Table:
    """Finds the title, header and labels around the numbers."""

    def __init__(self, rows: list[Record], options: ReadOptions) -> None:
        self.options, self.notes = options, list[str]()
        self.rows = self._without_blanks(rows)
        # The lower half is taken to be free of titles and headers.
        self.bulk = [row.cells for row in self.rows[len(self.rows) // 2 :]]
        widths = Counter(map(len, self.bulk))
        self.width = max(widths, key=lambda width: (widths[width], width))
        self.bulk = [row for row in self.bulk if len(row) == self.width]
        self.label_columns = self._text_columns() if options.label_columns is None else options.label_columns
        if self.label_columns >= self.width:
            raise ValueError(
                f"line {self.rows[-1].line} has no column of numbers: {_quoted(self.rows[-1].cells)}"
            )
        self.header = self._take_header()
        if not self.rows:
            raise ValueError("it has a header but no rows of numbers")
        self._check_widths()
        self._find_index_column()

    def _without_blanks(self, rows: list[Record]) -> list[Record]:
        filled = [row for row in rows if any(row.cells)]
        if not filled:
            raise ValueError("it is empty")
        blank = [
            row.line
            for row in rows
            if not any(row.cells) and row.cells[1:] and filled[0].line < row.line < filled[-1].line
        ]
        if blank:
            self.notes.append(f"skipped {len(blank)} rows of empty cells, the first at line {blank[0]}")
        used = [
            [k for k, cell in enumerate(row.cells) if cell]
            for row in filled
            if not (row.cells[0] and row.cells[-1])
        ]
        first = min(places[0] for places in used) if len(used) == len(filled) else 0
        last = max([places[-1] + 1 for places in used] + [len(row.cells) for row in filled if row.cells[-1]])
        if first or any(len(row.cells) > last for row in filled):
            self.notes.append("skipped the empty columns at the edge of the table")
        return [Record(row.line, row.cells[first:last]) for row in filled]

    def _text_columns(self) -> int:
        for column in range(self.width):
            texts = [row[column] for row in self.bulk]
            if sum(map(is_word, texts)) <= sum(map(is_number, texts)):
                return column
        return self.width

    def _is_data(self, row: Record) -> bool:
        values = row.cells[self.label_columns :]
        words = sum(map(is_word, values))
        if row.cells[0].startswith("#") and is_word(row.cells[0]) and not self.label_columns:
            return False  # a comment
        if is_word(row.cells[0]) and (not any(row.cells[1:]) or len(row.cells) < self.width - 1):
            return len(row.cells) == self.width and bool(self.label_columns) and self._follows_header(row)
        return not words or sum(map(is_number, values)) > words

    def _follows_header(self, row: Record) -> bool:
        """A label with no values is a title above the header, and a row of gaps below it."""
        return any(sum(map(bool, earlier.cells)) > 1 for earlier in self.rows[: self.rows.index(row)])

    def _take_header(self) -> list[str] | None:
        count = next((k for k, row in enumerate(self.rows) if self._is_data(row)), len(self.rows))
        above, self.rows = self.rows[:count], self.rows[count:]
        wanted, header = self.options.header, None
        if (
            above
            and len(above[-1].cells) >= self.width - 1
            and sum(map(bool, above[-1].cells)) > min(self.width // 2, self.width - 1 - self.label_columns)
        ):
            header = above.pop()
            if wanted is False:
                header, self.rows = None, [header, *self.rows]
            elif wanted is None and any(map(is_number, header.cells[self.label_columns :])):
                raise self._unsure(header, "mixes words and numbers")
        elif self.rows and (wanted or (wanted is None and self._has_numeric_header())):
            header = self.rows.pop(0)
        for row in above:
            if (
                len(row.cells) >= self.width > 2
                and any(map(is_number, row.cells[self.label_columns :]))
                and all(row.cells)
            ):
                raise ValueError(
                    f"line {row.line} mixes words and numbers: {_quoted(row.cells)}; correct it, or if it is "
                    f"a title pass --skip-lines {row.line}"
                )
            self.notes.append(f"skipped line {row.line} as a title: {_quoted([c for c in row.cells if c])}")
        if header is None:
            self.notes.append("took no line as the header")
            return None
        return self._column_names(header)

    def _column_names(self, header: Record) -> list[str]:
        names = header.cells
        if len(names) == self.width - 1 and self.options.label_columns != 0:  # R names no column of labels
            names, self.label_columns = ["", *names], max(1, self.label_columns)
        if len(names) != self.width:
            raise ValueError(
                f"the header at line {header.line} has {len(names)} cells, but the rows have {self.width}"
            )
        self.notes.append(f"took line {header.line} as the header: {_quoted(names)}")
        return [names[0].removeprefix("# "), *names[1:]]

    def _unsure(self, row: Record, reason: str) -> ValueError:
        return ValueError(
            f"line {row.line} {reason}, and may or may not be a header: {_quoted(row.cells)}; "
            "pass --header or --no-header"
        )

    def _has_numeric_header(self) -> bool:
        first, *rest = self.rows
        if not rest or self.width < 2:
            return False
        skip = max(1, self.label_columns)
        names, below = first.cells[skip:], [row.cells[0] for row in rest]
        if first.cells[0] == "" and (
            self.label_columns or (_counts(below, [0, 1]) and _counts(names, [0, 1]))
        ):
            return True
        if is_word(first.cells[0]) and not self.label_columns:
            raise self._unsure(first, "begins with a word")
        names, next_names = first.cells[self.label_columns :], rest[0].cells[self.label_columns :]
        if _are_years(names) and not _are_years(next_names):
            raise self._unsure(first, "holds a run of years")
        # 0, 1, 2 is how pandas names columns, and 1, 2, 3 above fractions is no more likely to be data.
        whole_below = all(cell.lstrip("-").isdecimal() for cell in next_names)
        if len(names) > 2 and _counts(names, [0] if whole_below else [0, 1]):
            raise self._unsure(first, "counts its columns")
        if first.cells[0] == "" and all(below) and all(first.cells[1:]):
            raise self._unsure(first, "has an empty corner")
        return False

    def _check_widths(self) -> None:
        for row in self.rows:
            if len(row.cells) != self.width:
                raise ValueError(
                    f"line {row.line} has {len(row.cells)} cells where the other rows have {self.width}: "
                    f"{_quoted(row.cells)}; correct or remove it"
                )

    def _find_index_column(self) -> None:
        column = [row.cells[0] for row in self.rows]
        if self.options.label_columns is None and not self.label_columns and self.width > 1:
            if self.header and self.header[0].lower() in INDEX_NAMES:
                self.label_columns = 1
            elif len(column) > 3 and (_counts(column, [0, 1]) or _are_years(column)):
                raise ValueError(
                    f"from line {self.rows[0].line}, the first column runs {_quoted(column)} and may be labels; "
                    "pass --label-columns 1 if it is, or --label-columns 0 if it is data"
                )
        taken = {0: "no column", 1: "the first column"}.get(
            self.label_columns, f"the first {self.label_columns} columns"
        )
        self.notes.append(
            f"took {taken} as row labels" + (f": {_quoted(column)}" if self.label_columns else "")
        )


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
    table = _Table(list(cells.records(text, delimiter, 1 + options.skip_lines + bool(hint))), options)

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


def _inert(label: str) -> str:
    """A spreadsheet runs a cell that begins like a formula, unless an apostrophe comes first."""
    risky = label.lstrip().startswith(tuple("=+-@\uff1d\uff0b\uff0d\uff20")) or label.startswith(("\t", "\r"))
    return "'" + label if risky and not is_number(label) else label


def write_table(
    file: BinaryIO, delimiter: str, blocks: Iterable[Array], description: Mapping[str, Any]
) -> None:
    header, labels = description.get("header") or [], description.get("row_labels")
    texts = [*header, *(label for row in labels or [] for label in row)]
    # Excel reads UTF-8 only after a byte-order mark.
    stream = io.TextIOWrapper(file, "utf-8" if "".join(texts).isascii() else "utf-8-sig", newline="")
    # Quoting all text keeps a label whole in a spreadsheet that splits at another delimiter.
    writer = csv.writer(stream, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    if header:
        writer.writerow(map(_inert, header))
    rows = (row.tolist() for block in blocks for row in block)
    for k, row in enumerate(rows):
        writer.writerow([*map(_inert, labels[k] if labels else []), *row])
    stream.flush()
    stream.detach()
