"""Where a table's title, header and labels end and its numbers begin."""

from collections import Counter
from collections.abc import Iterable

from hadamard._files.cells import Record, is_number, is_word
from hadamard._files.source import ReadOptions

INDEX_NAMES = {"", "#", "id", "index", "row", "no", "no.", "nr", "unnamed: 0"}
YEARS = range(1800, 2200)


def _quoted(texts: list[str]) -> str:
    return ", ".join(repr(text[:30]) for text in texts[:3]) + (", ..." if len(texts) > 3 else "")


def _counts(texts: list[str], firsts: Iterable[int]) -> bool:
    return any(texts == [str(first + k) for k in range(len(texts))] for first in firsts)


def _are_years(texts: list[str]) -> bool:
    years = [int(text) for text in texts if text.isdecimal() and len(text) == 4 and int(text) in YEARS]
    return len(years) == len(texts) > 1 and sorted(set(years)) in (years, years[::-1])


class Layout:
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
                self.rows.insert(0, header)
                header = None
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
                    f"from line {self.rows[0].line}, the first column runs {_quoted(column)} and may be "
                    "labels; pass --label-columns 1 if it is, or --label-columns 0 if it is data"
                )
        taken = {0: "no column", 1: "the first column"}.get(
            self.label_columns, f"the first {self.label_columns} columns"
        )
        self.notes.append(
            f"took {taken} as row labels" + (f": {_quoted(column)}" if self.label_columns else "")
        )
