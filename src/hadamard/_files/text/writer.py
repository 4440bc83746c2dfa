"""Writing a matrix as CSV or TSV, with the labels that it was read with."""

import csv
import io
import itertools
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, BinaryIO

import numpy as np

from hadamard._files.source import Cells
from hadamard._files.text.cells import is_number
from hadamard._support.types import Array


def _inert(label: str) -> str:
    """A spreadsheet runs a cell that begins like a formula, unless an apostrophe comes first."""
    risky = label.lstrip().startswith(tuple("=+-@\uff1d\uff0b\uff0d\uff20")) or label.startswith(("\t", "\r"))
    return "'" + label if risky and not is_number(label) and label != "-" else label


def write_rows(
    file: BinaryIO, delimiter: str, header: Sequence[str], rows: Iterable[Sequence[Any]], texts: Iterable[str]
) -> None:
    """Cells are text or numbers. `texts` holds all the text that may occur in the rows."""
    # Excel reads UTF-8 only after a byte-order mark.
    is_ascii = all(text.isascii() for text in itertools.chain(header, texts))
    stream = io.TextIOWrapper(file, "utf-8" if is_ascii else "utf-8-sig", newline="")
    # Quoting all text keeps a label whole in a spreadsheet that splits at another delimiter.
    writer = csv.writer(stream, delimiter=delimiter, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    for row in itertools.chain([header] if header else [], rows):
        writer.writerow([_inert(cell) if isinstance(cell, str) else cell for cell in row])
    stream.flush()
    stream.detach()


def write_table(
    file: BinaryIO, delimiter: str, blocks: Iterable[Array], description: Mapping[str, Any]
) -> None:
    labels = description.get("row_labels") or []
    places = description.get("label_positions") or range(len(labels[0]) if labels else 0)

    def rows() -> Iterator[list[Any]]:
        for k, row in enumerate(row.tolist() for block in blocks for row in block):
            for place, label in zip(places, labels[k] if labels else [], strict=True):
                row.insert(place, label)
            yield row

    write_rows(
        file, delimiter, description.get("header") or [], rows(), itertools.chain.from_iterable(labels)
    )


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
