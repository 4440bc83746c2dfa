"""Writing a matrix as CSV or TSV, with the labels that it was read with."""

import csv
import io
import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, BinaryIO

from hadamard._files.grid.cells import is_number
from hadamard._support.types import Array


def inert(label: str) -> str:
    """A spreadsheet runs a cell that begins like a formula, unless an apostrophe comes first."""
    risky = label.lstrip().startswith(tuple("=+-@\uff1d\uff0b\uff0d\uff20")) or label.startswith(("\t", "\r"))
    is_plain = is_number(label.removesuffix("%").rstrip()) or label in ("+", "-")
    return "'" + label if risky and not is_plain else label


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
        writer.writerow([inert(cell) if isinstance(cell, str) else cell for cell in row])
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
