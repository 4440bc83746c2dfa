"""From text to rows of cells."""

import csv
import io
import itertools
import operator
import re
from collections.abc import Iterator
from typing import NamedTuple

from hadamard._files.grid.cells import COMMENT, Record, is_gap, is_number
from hadamard._files.source import ReadOptions

DELIMITERS = "\t;,| "  # a tie goes to the earlier one
DELIMITER_NAMES = {"\t": "tabs", ";": "semicolons", ",": "commas", "|": "bars", " ": "spaces"}
SAMPLE_ROWS = 200
SAMPLE_CHARACTERS = 1 << 20


class Body(NamedTuple):
    """The text from the table's first line on."""

    text: str
    delimiter: str
    first_line: int


def lines_of(text: str) -> Iterator[str]:
    """Unlike splitlines, only line feeds and carriage returns end a line."""
    return iter(io.StringIO(text, newline=""))


def _runs_on_by_mistake(lines: list[str], at: int, delimiter: str) -> bool:
    """Whether a line that leaves a quote open is a whole row by itself, like the next."""
    own, *beside = (line.split(None if delimiter == " " else delimiter) for line in lines[at : at + 2])
    numbers = [[is_number(cell.strip()) for cell in cells] for cells in (own, *beside)]
    # A gap or two aside, the numbers stand in the same places.
    alike = all(
        len(own) == len(other) and sum(map(operator.ne, numbers[0], other)) <= len(own) // 5
        for other in numbers[1:]
    )
    return any(numbers[0]) and alike


def records(body: Body) -> Iterator[Record]:
    """Cells are stripped of space. A delimiter of " " stands for any run of spaces."""
    lines, delimiter, at = list(lines_of(body.text)), body.delimiter, 0
    if delimiter == " ":
        lines = [line.replace("\t", " ").strip() + "\n" for line in lines]

    def parsed(first: int, last: int, quoting: int = csv.QUOTE_MINIMAL) -> tuple[list[str], int]:
        source = (lines[k] for k in range(first, last))
        reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True, quoting=quoting)  # type: ignore[arg-type]
        return next(reader, []), max(reader.line_num, 1)

    while at < len(lines):
        try:
            cells, count = parsed(at, at + 1)
            if cells and cells[-1].endswith(("\n", "\r")):  # a quote is open
                stray = COMMENT.match(lines[at]) or _runs_on_by_mistake(lines, at, delimiter)
                cells, count = parsed(at, at + 1, csv.QUOTE_NONE) if stray else parsed(at, len(lines))
                if count > 1 and any(
                    _runs_on_by_mistake(lines, k, delimiter) for k in range(at + 1, at + count - 1)
                ):
                    raise csv.Error("a quoted cell takes in whole rows")
        except csv.Error as error:
            raise ValueError(
                f"line {body.first_line + at} is not valid CSV ({error}); look for an unclosed quote"
            ) from None
        yield Record(body.first_line + at, [cell.strip() for cell in cells])
        at += count


def head(body: Body, characters: int = SAMPLE_CHARACTERS) -> Body:
    """Whole lines, about so many characters."""
    end = re.compile(r"[\r\n]").search(body.text, characters)
    return body._replace(text=body.text[: end.end()]) if end else body


def _find_delimiter(text: str) -> str:
    """The one that splits the first rows into the most numbers, or failing that into the most even rows."""
    lines = (line for line in lines_of(head(Body(text, ",", 1)).text) if not COMMENT.match(line))
    text = "".join(itertools.islice(lines, SAMPLE_ROWS)) or head(Body(text, ",", 1)).text

    def score(delimiter: str) -> tuple[int, bool]:
        try:
            sample = [record.cells for record in records(Body(text, delimiter, 1)) if any(record.cells)]
        except ValueError:
            return 0, False
        rows = [cells for cells in sample if len(cells) > 1]
        # Tabs and semicolons do not occur by chance, so where most rows have them they win.
        sure = delimiter in "\t;" and 2 * len(rows) > len(sample)
        numbers = sum(is_number(cell) for cells in rows for cell in cells[:50]) * (4 if sure else 1)
        return numbers, len(rows) == len(sample) and len(set(map(len, rows))) == 1 and not all(
            map(is_gap, rows[0])
        )

    scores = {delimiter: score(delimiter) for delimiter in DELIMITERS}
    return max(scores, key=scores.__getitem__) if any(map(any, scores.values())) else ","


def body_of(text: str, options: ReadOptions) -> Body:
    skipped = options.skip_lines
    for _ in range(skipped):
        text = re.sub(r"[^\r\n]*(\r\n?|\n|$)", "", text, count=1)
    # Excel's own way to name the delimiter
    if hint := re.match(r'"?sep=(.)"?[ \t,;]*(\r\n?|\n)', text, re.IGNORECASE):
        text, skipped = text[hint.end() :], skipped + 1
    if not options.delimiter and re.match(r"\w+::\w+(::|\s)", text):  # as in MovieLens
        return Body(text.replace("::", "\t"), "\t", 1 + skipped)
    return Body(text, options.delimiter or (hint[1] if hint else _find_delimiter(text)), 1 + skipped)
