"""From the bytes of a text table to rows of cells, and from a cell to a number."""

import codecs
import csv
import functools
import io
import itertools
import re
from collections.abc import Iterator
from typing import NamedTuple

DELIMITERS = "\t;,| "  # a tie goes to the earlier one
SAMPLE_ROWS = 200
# UTF-32's mark begins with UTF-16's, so it goes first.
_MARKS = [(codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF32_BE, "utf-32"), (codecs.BOM_UTF8, "utf-8-sig")]
_MARKS += [(codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16")]
_GAPS = {"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", "?", "-", "\u2013", "\u2014"}
_SPACERS = " '\u00a0\u202f\u2009\u2019"


class Record(NamedTuple):
    line: int
    cells: list[str]


def _encoding_of(content: bytes) -> str:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows as a zero byte beside each digit.
    even, odd = content[:2000:2].count(0), content[1:2000:2].count(0)
    if max(even, odd) > min(len(content), 2000) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def decode(content: bytes, encoding: str | None) -> str:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("it is a workbook or an archive and not text; save the sheet as CSV")
    encoding = encoding or _encoding_of(content)
    try:
        text = content.decode(encoding)
    except LookupError:
        raise ValueError(
            f"there is no encoding called {encoding!r}; try utf-8, cp1252 or shift_jis"
        ) from None
    except UnicodeDecodeError as error:
        line = len((content[: error.start] + b".").splitlines())
        raise ValueError(
            f"line {line} is not {encoding} text (byte 0x{error.object[error.start]:02x}); name the file's "
            "code page with --encoding, such as cp1252 for Western European Windows"
        ) from None
    if "\0" in text:
        raise ValueError("it holds binary data and not a table")
    return text.removeprefix("\ufeff").rstrip("\x1a")


def records(text: str, delimiter: str, first_line: int) -> Iterator[Record]:
    """Cells are stripped of space. A delimiter of " " stands for any run of spaces."""
    lines = io.StringIO(text, newline="")
    source = (line.replace("\t", " ").strip() + "\n" for line in lines) if delimiter == " " else lines
    reader, line = csv.reader(source, delimiter=delimiter, skipinitialspace=True), first_line
    try:
        for cells in reader:
            yield Record(line, [cell.strip() for cell in cells])
            line = first_line + reader.line_num
    except csv.Error as error:
        raise ValueError(f"line {line} is not valid CSV ({error}); look for an unclosed quote") from None


@functools.cache
def _number_pattern(decimal: str) -> re.Pattern[str]:
    point, group = re.escape(decimal), re.escape("," if decimal == "." else ".") + _SPACERS
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+)"
    return re.compile(rf"[-+\u2212]?(?:{whole}(?:{point}\d*)?|{point}\d+)(?:[eE][-+\u2212]?\d+)?")


@functools.cache
def _to_python(decimal: str) -> dict[int, str | None]:
    ungrouped: dict[str, str | None] = dict.fromkeys(".," + _SPACERS)
    return str.maketrans(ungrouped | {decimal: ".", "\u2212": "-"})


def number(cell: str, decimal: str) -> float | None:
    return float(cell.translate(_to_python(decimal))) if _number_pattern(decimal).fullmatch(cell) else None


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    return any(_number_pattern(decimal).fullmatch(cell) for decimal in ".,")


def is_gap(cell: str) -> bool:
    return cell.lower() in _GAPS


def is_word(cell: str) -> bool:
    """Text that is neither a number nor a number in disguise, such as $5, 12%, (3), inf or #DIV/0!."""
    bare = cell.strip("$€£¥%()'=\"+-" + _SPACERS)
    faulty = re.fullmatch(r"inf(inity)?|#[a-z/0]+[!?]", bare.lower())
    return not (is_gap(cell) or is_number(bare) or faulty)


def find_delimiter(text: str) -> str:
    """The one that splits the first rows into the most numbers."""

    def numbers_found(delimiter: str) -> int:
        try:
            sample = list(itertools.islice(records(text, delimiter, 1), SAMPLE_ROWS))
        except ValueError:
            return 0
        rows = [record.cells for record in sample if len(record.cells) > 1]
        # Tabs and semicolons do not occur by chance, so where most rows have them they win.
        sure = delimiter in "\t;" and 2 * len(rows) > sum(any(record.cells) for record in sample)
        return sum(is_number(cell) for cells in rows for cell in cells[:50]) * (4 if sure else 1)

    scores = {delimiter: numbers_found(delimiter) for delimiter in DELIMITERS}
    return max(scores, key=scores.__getitem__) if any(scores.values()) else ","
