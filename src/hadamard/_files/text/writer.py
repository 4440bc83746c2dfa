"""Writing a matrix as CSV or TSV, with the labels that it was read with."""

import csv
import io
import re
from collections.abc import Iterable, Mapping
from typing import Any, BinaryIO

import numpy as np

from hadamard._files.source import Cells
from hadamard._files.text.cells import is_number
from hadamard._support.types import Array


def _inert(label: str) -> str:
    """A spreadsheet runs a cell that begins like a formula, unless an apostrophe comes first."""
    risky = label.lstrip().startswith(tuple("=+-@\uff1d\uff0b\uff0d\uff20")) or label.startswith(("\t", "\r"))
    return "'" + label if risky and not is_number(label) and label != "-" else label


def write_table(
    file: BinaryIO, delimiter: str, blocks: Iterable[Array], description: Mapping[str, Any]
) -> None:
    header, labels = description.get("header") or [], description.get("row_labels")
    places = description.get("label_positions") or range(len(labels[0]) if labels else 0)
    texts = [*header, *(label for row in labels or [] for label in row)]
    # Excel reads UTF-8 only after a byte-order mark.
    stream = io.TextIOWrapper(file, "utf-8" if "".join(texts).isascii() else "utf-8-sig", newline="")
    # Quoting all text keeps a label whole in a spreadsheet that splits at another delimiter.
    writer = csv.writer(stream, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    if header:
        writer.writerow(map(_inert, header))
    for k, row in enumerate(row.tolist() for block in blocks for row in block):
        for place, label in zip(places, labels[k] if labels else [], strict=True):
            row.insert(place, _inert(label))
        writer.writerow(row)
    stream.flush()
    stream.detach()


def _quoted_if_needed(cell: str, delimiter: str) -> str:
    """Also where a spreadsheet that splits at another delimiter would find a formula."""
    if delimiter in cell or re.search(r'["\r\n]|[,;\t]\s*[-=+@]', cell):
        return '"' + cell.replace('"', '""') + '"'
    return cell


def write_filled(file: BinaryIO, delimiter: str, cells: Cells, known: Array, filled: Array) -> None:
    """Every line as it was read, with only the gaps changed."""
    places, lines = {line: k for k, line in enumerate(cells.lines)}, []
    for line, given in cells.rows:
        row = list(map(_inert, given))
        for j in np.flatnonzero(~known[places[line]]) if line in places else ():
            row[cells.columns[j]] = f"{filled[places[line], j]:.10g}".replace(".", cells.decimal)
        lines.append(delimiter.join(_quoted_if_needed(cell, delimiter) for cell in row) + "\n")
    text = "".join(lines)
    file.write(text.encode("utf-8" if text.isascii() else "utf-8-sig"))
