"""Writing a matrix as CSV or TSV, with the labels that it was read with."""

import csv
import io
from collections.abc import Iterable, Mapping
from typing import Any, BinaryIO

from hadamard._files.cells import is_number
from hadamard._support.types import Array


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
