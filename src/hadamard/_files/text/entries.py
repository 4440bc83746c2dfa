"""Lists of entries, one a line: ratings, edges, word counts."""

import io
import re
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hadamard._files import entry_matrix
from hadamard._files.source import ReadOptions, Source
from hadamard._files.text import content, evidence
from hadamard._files.text.cells import find_decimal, is_gap, is_number, is_word, value_of
from hadamard._files.text.layout import Outline, quoted
from hadamard._files.text.records import DELIMITER_NAMES, Body, Record, body_of, head, records
from hadamard._support.extras import require
from hadamard._support.progress import progress_bar
from hadamard._support.types import Array

BYTES_PER_CHARACTER = 8
CHUNK_LINES = 500_000
_COMMENT_LINE = re.compile(r"^[ \t]*(#|%)( .*|#.*|%.*|\r?)$", re.MULTILINE)


class _Shape(NamedTuple):
    names: list[str] | None
    width: int
    first_line: int  # of the entries
    margin: int


def _is_upper_header(rows: list[Record]) -> bool:
    return (
        not any(map(is_number, rows[0].cells + rows[1].cells))
        and any(map(is_number, rows[-1].cells[2:]))
        and all(map(is_word, rows[1].cells))
    )


def _shape(body: Body, options: ReadOptions, notes: list[str]) -> tuple[_Shape, Outline]:
    outline = Outline(list(records(head(body, 1 << 16))), options)
    rows, width = outline.rows, outline.width
    if width < 2:
        raise ValueError("a list of entries needs a row's id and a column's id on each line; see --delimiter")
    while len(rows) > 1 and (
        sum(map(bool, rows[0].cells)) < 2
        or _is_upper_header(rows)
        or len(rows[0].cells) < width - 1
        or (len(rows[0].cells) != width and is_word(rows[0].cells[0]))
    ):
        notes.append(f"skipped line {rows[0].line} as a title: {quoted(rows.pop(0).cells)}")
    first, last = rows[0].cells, rows[-1].cells
    has_header = options.header
    if has_header is None:
        named = all(evidence.ID_NAME.search(name) or evidence.END_NAME.fullmatch(name) for name in first[:2])
        has_header = (
            named
            or any(is_word(a) and not is_word(b) and not is_gap(b) for a, b in zip(first, last, strict=False))
            and all(is_word(a) or not a for a in first)
        )
    header = rows.pop(0) if has_header else outline.commented_header()
    if not rows:
        raise ValueError("it has a header but no entries")
    notes.append(
        f"took line {header.line} as the header: {quoted(header.cells)}"
        if header
        else "took no line as the header"
    )
    return _Shape(header.cells if header else None, width, rows[0].line, outline.margin), outline


def _chunks(body: Body, shape: _Shape, as_text: list[int], decimal: str) -> Iterator[Any]:
    pandas = require("pandas", "tables", "reading a list of entries")
    text = _COMMENT_LINE.sub("", body.text) if "#" in body.text or "%" in body.text else body.text
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    start = 0
    for _ in range(shape.first_line - body.first_line):
        start = text.index("\n", start) + 1
    stream = io.BytesIO(text.encode())
    stream.seek(len(text[:start].encode()))
    try:
        # Blank lines are kept, so that a row's number gives its line. Ids are read as text: 007 is not 7.
        yield from pandas.read_csv(
            stream,
            sep=r"\s+" if body.delimiter == " " else body.delimiter,
            header=None,
            names=range(shape.margin + shape.width + 1),
            dtype=dict.fromkeys(as_text, "category"),
            decimal=decimal,
            keep_default_na=False,
            na_values=[""],
            skip_blank_lines=False,
            skipinitialspace=True,
            low_memory=False,
            float_precision="round_trip",
            chunksize=CHUNK_LINES,
        )
    except pandas.errors.ParserError as error:
        reason = re.sub(
            r"line (\d+)", lambda match: f"line {int(match[1]) + shape.first_line - 1}", str(error)
        )
        raise ValueError(
            f"its lines differ in length, or a quote is not closed: {reason.partition('error: ')[2]}"
        ) from None


def _codes(column: Any, seen: dict[str, int], lines: Array) -> Array:
    codes, names = column.cat.codes.to_numpy(), column.cat.categories.tolist()
    broken = [k for k, name in enumerate(names) if "\n" in name or not name.strip()]
    if (faulty := np.isin(codes, [-1, *broken])).any():
        raise ValueError(f"line {lines[faulty.argmax()]} lacks an id, or has a quote that is not closed")
    return np.array(
        [seen.setdefault(unicodedata.normalize("NFC", name.strip()), len(seen)) for name in names], np.int32
    )[codes]


def _values(column: Any, lines: Array, decimal: str, missing: bool) -> Array:
    if column.dtype.kind in "biuf" and np.isfinite(values := column.to_numpy(float)).all():
        return values
    codes, texts = column.factorize(use_na_sentinel=False)
    firsts = lines[np.unique(codes, return_index=True)[1]]
    plain = column.dtype.kind == "f"
    cells = ("" if text != text else str(text).strip() for text in texts)
    return np.array(
        [
            value_of(cell, "." if plain else decimal, missing, f"the value at line {line}")
            for cell, line in zip(cells, firsts, strict=True)
        ]
    )[codes]


def read_listed(path: Path, options: ReadOptions, pairs_only: bool = False) -> entry_matrix.Listed:
    notes: list[str] = []
    body = body_of(
        content.decode(content.read_bytes(path, BYTES_PER_CHARACTER), options.encoding, notes), options
    )
    shape, outline = _shape(body, options, notes)
    chosen = entry_matrix.chosen_columns(shape.names, shape.width, options.columns, notes, pairs_only)
    sample = [
        row._replace(cells=[row.cells[k] for k in chosen[2:] if k < len(row.cells)]) for row in outline.rows
    ]
    decimal, places = (
        options.decimal or find_decimal(sample, body.delimiter),
        [shape.margin + k for k in chosen],
    )
    notes.insert(0, f"cells split at {DELIMITER_NAMES.get(body.delimiter, repr(body.delimiter))}")
    # Ratings take few values, and each need be parsed only once.
    are_few = 20 * len({tuple(row.cells) for row in sample}) < len(sample)
    seen: list[dict[str, int]] = [{}, {}]
    parts = []
    total = body.text.count("\n")
    with progress_bar(
        options.progress and total > CHUNK_LINES, total=total, unit=" lines", unit_scale=True, leave=False
    ) as bar:
        for chunk in _chunks(body, shape, places if are_few else places[:2], decimal):
            bar.update(len(chunk))
            chunk = chunk.dropna(how="all")
            lines = chunk.index.to_numpy() + shape.first_line
            if (extra := chunk.iloc[:, -1].notna().to_numpy()).any():
                raise ValueError(
                    f"line {lines[extra.argmax()]} has more than the {shape.width} cells of the others"
                )
            values = (
                _values(chunk[places[2]], lines, decimal, options.missing)
                if len(places) > 2
                else np.ones(len(chunk))
            )
            parts.append(
                [*(_codes(chunk[k], ids, lines) for k, ids in zip(places, seen, strict=False)), values, lines]
            )
    rows, columns, values, lines = map(np.concatenate, zip(*parts, strict=True))
    names = [shape.names[k] for k in chosen] if shape.names else None
    return entry_matrix.Listed(
        rows, columns, values if len(chosen) > 2 else None, lines, list(seen[0]), list(seen[1]), names, notes
    )


def read_entries(path: Path, options: ReadOptions) -> Source:
    return entry_matrix.source_of(read_listed(path, options), options)
