"""Where a table's comments, title, header and labels end and its numbers begin."""

import re
from collections import Counter

import numpy as np

from hadamard._files.source import ReadOptions
from hadamard._files.text import evidence
from hadamard._files.text.cells import is_number, is_word
from hadamard._files.text.records import COMMENT, Record
from hadamard._support.types import Array

SAMPLE_ROWS, SAMPLE_COLUMNS = 200, 400
# Octave describes a matrix in comments such as "# rows: 6".
OCTAVE_FIELD = re.compile(r"#\s*(name|type|rows|columns|ndims):")


def quoted(texts: list[str]) -> str:
    return ", ".join(repr(text[:30]) for text in texts[:3]) + (", ..." if len(texts) > 3 else "")


def _without_remark(row: Record) -> Record:
    """A comment after the last number."""
    if "#" not in "".join(row.cells[1:]) or COMMENT.match(row.cells[0]):
        return row
    for k, cell in enumerate(row.cells):
        before, mark, _ = cell.partition(" #")
        if mark and is_number(before.strip()):
            return Record(row.line, [*row.cells[:k], before.strip()])
        if (
            cell == "#"
            and 0 < k < len(row.cells) - 1
            and is_number(row.cells[k - 1])
            and is_word(row.cells[k + 1])
        ):
            return Record(row.line, row.cells[:k])
    return row


class Outline:
    """A table's rows, header and columns of text. Numbers that may be names are left to Layout."""

    def __init__(self, rows: list[Record], options: ReadOptions) -> None:
        self.options, self.notes = options, list[str]()
        self.comment_above: Record | None = None
        self.rows = self._without_blanks(self._without_comments(rows))
        # The lower half is taken to be free of titles and headers.
        bulk = [row.cells for row in self.rows[len(self.rows) // 2 :]]
        widths = Counter(map(len, bulk))
        self.width = max(widths, key=lambda width: (widths[width], width))
        bulk = [row for row in bulk if len(row) == self.width]
        self.bulk = bulk[:: 1 + len(bulk) // SAMPLE_ROWS]
        self.labels = self._text_columns()

    def _without_comments(self, rows: list[Record]) -> list[Record]:
        def is_marked(row: Record) -> bool:
            return (
                bool(row.cells and COMMENT.match(row.cells[0] + " "))
                and is_word(row.cells[0])
                and row.cells[0].lower() != "#na"
            )

        plain = [row for row in rows if any(row.cells) and not is_marked(row)]
        has_labels = not plain or is_word(plain[-1].cells[0])
        width = len(plain[-1].cells) if plain else max((len(row.cells) for row in rows), default=0)
        kept, comments = list[Record](), list[int]()
        for row in rows:
            # "#1" and "#ff0000" are labels where rows have them, and "#" names a column of row numbers.
            is_row = (
                len(row.cells) == width > 1
                and re.match(r"#\S", row.cells[0])
                and has_labels
                and any(map(is_number, row.cells[1:]))
            )
            if (
                not is_marked(row)
                or is_row
                or (
                    len(row.cells) == width > 1
                    and row.cells[0] == "#"
                    and not kept
                    and self._heads_a_counter(row, plain)
                )
            ):
                kept.append(_without_remark(row) if row.cells else row)
                continue
            comments.append(row.line)
            if not any(any(earlier.cells) for earlier in kept) and not OCTAVE_FIELD.match(
                " ".join(row.cells)
            ):
                self.comment_above = row
        if comments:
            self.notes.append(f"skipped {len(comments)} lines of comments, the first at line {comments[0]}")
        return kept

    @staticmethod
    def _heads_a_counter(row: Record, plain: list[Record]) -> bool:
        return evidence.is_monotone(
            evidence.values_of(each.cells[0] for each in plain)
        ) and evidence.are_integers(each.cells[0] for each in plain)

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
        self.margin = min(places[0] for places in used) if len(used) == len(filled) else 0
        last = max([places[-1] + 1 for places in used] + [len(row.cells) for row in filled if row.cells[-1]])
        if self.margin or any(len(row.cells) > last for row in filled):
            self.notes.append("skipped the empty columns at the edge of the table")
        return [Record(row.line, row.cells[self.margin : last]) for row in filled]

    def _text_columns(self) -> list[int]:
        """Those with words and no number anywhere, and leading ones with more words than numbers."""
        given, found = self.options.label_columns, list[int]()
        for column in range(self.width):
            texts = [row[column] for row in self.bulk]
            if given is not None and column < given:
                found.append(column)
            elif not (
                self.options.missing
                or any(texts)
                or any("".join(row.cells[column : column + 1]) for row in self.rows[1:])
            ):
                found += [column] * (len(self.rows) > 2)  # empty throughout
            elif is_number(texts[-1]) and (len(found) < column or is_number(texts[0])):
                continue
            elif len(found) == column and given is None:
                found += [column] * (sum(map(is_word, texts)) > sum(map(is_number, texts)))
            elif column and (
                below := [row.cells[column] for row in self.rows[1:] if len(row.cells) == self.width]
            ):
                found += [column] * (
                    sum(map(is_word, below[len(below) // 4 :])) > 4 * sum(map(is_number, below))
                )
        return found

    def values(self, row: Record) -> list[str]:
        return (
            [cell for k, cell in enumerate(row.cells) if k not in self.labels] if self.labels else row.cells
        )

    def commented_header(self) -> Record | None:
        """As numpy.savetxt writes it."""
        if self.comment_above is None:
            return None
        first, *rest = self.comment_above.cells
        first = first.lstrip("#% ")
        for names in [first, *rest], rest if not first else [], " ".join([first, *rest]).split():
            if len(names) == self.width and all(names):
                return Record(self.comment_above.line, names)
        return None

    def lists_entries(self) -> bool:
        rows = [row for row in self.rows if len(row.cells) == self.width]
        named = bool(rows) and all(map(is_word, rows[0].cells))
        header = rows[0] if named else self.commented_header()
        cells = [row.cells for row in rows[named:]]
        return bool(cells) and evidence.lists_entries(header.cells if header else None, cells)


class Layout(Outline):
    def __init__(self, rows: list[Record], options: ReadOptions) -> None:
        super().__init__(rows, options)
        if len(self.labels) >= self.width:
            raise ValueError(
                f"line {self.rows[-1].line} has no column of numbers: {quoted(self.rows[-1].cells)}"
            )
        self.header = self._take_header()
        if not self.rows:
            raise ValueError("it has a header but no rows of numbers")
        self._drop_footer()
        self._check_widths()
        self._find_numeric_labels()

    def _is_data(self, row: Record) -> bool:
        values = self.values(row)
        words = sum(map(is_word, values))
        if is_word(row.cells[0]) and (not any(row.cells[1:]) or len(row.cells) < self.width - 1):
            return len(row.cells) == self.width and 0 in self.labels and self._follows_header(row)
        return not words or sum(map(is_number, values)) > words

    def _follows_header(self, row: Record) -> bool:
        """A label with no values is a title above the header, and a row of gaps below it."""
        return any(sum(map(bool, earlier.cells)) > 1 for earlier in self.rows[: self.rows.index(row)])

    def _take_header(self) -> list[str] | None:
        count = next((k for k, row in enumerate(self.rows) if self._is_data(row)), len(self.rows))
        above, self.rows = self.rows[:count], self.rows[count:]
        wanted, header, enough = (
            self.options.header,
            None,
            min(self.width // 2, self.width - 1 - len(self.labels)),
        )
        if above and len(above[-1].cells) >= self.width - 1 and sum(map(bool, above[-1].cells)) > enough:
            header = above.pop()
            if wanted is False:
                self.rows.insert(0, header)
                header = None
            elif wanted is None and any(map(is_number, self.values(header))):
                raise self._unsure(header, "mixes words and numbers")
        elif self.rows and (wanted or (wanted is None and self._has_numeric_header())):
            header = self.rows.pop(0)
        elif wanted is None:
            header = self.commented_header()
        for row in above:
            if len(row.cells) >= self.width > 2 and any(map(is_number, self.values(row))) and all(row.cells):
                raise ValueError(
                    f"line {row.line} mixes words and numbers: {quoted(row.cells)}; correct it, or if it is "
                    f"a title pass --skip-lines {row.line}"
                )
            self.notes.append(f"skipped line {row.line} as a title: {quoted([c for c in row.cells if c])}")
        if header is None:
            self.notes.append("took no line as the header")
            return None
        return self._column_names(header)

    def _column_names(self, header: Record) -> list[str]:
        names = header.cells
        if len(names) == self.width - 1 and self.options.label_columns != 0:  # R names no column of labels
            names, self.labels = ["", *names], sorted({0, *self.labels})
        if len(names) != self.width:
            raise ValueError(
                f"the header at line {header.line} has {len(names)} cells, but the rows have {self.width}"
            )
        self.notes.append(f"took line {header.line} as the header: {quoted(names)}")
        return names

    def _unsure(self, row: Record, reason: str) -> ValueError:
        return ValueError(
            f"line {row.line} {reason}, and may or may not be a header: {quoted(row.cells)}; "
            "pass --header or --no-header"
        )

    def _sample(self, rows: list[Record], skip: int) -> Array:
        """The values of the first rows, but for `skip` leading ones."""
        whole = (row for row in rows[:SAMPLE_ROWS] if len(row.cells) == self.width)
        found = [evidence.values_of(self.values(row)[skip:SAMPLE_COLUMNS]) for row in whole]
        return np.array(found).reshape(len(found), len(found[0]) if found else 0)

    def _has_numeric_header(self) -> bool:
        first, *rest = self.rows
        if not rest or self.width < 2 or len(first.cells) < self.width - 1:
            return False
        corner, labelled = first.cells[0], 0 in self.labels
        if len(first.cells) < self.width:  # R's header, if it is one
            return labelled and evidence.is_monotone(evidence.values_of(first.cells))
        below = [row.cells[0] for row in rest]
        if corner == "" and (
            labelled or (evidence.counts(below, [0, 1]) and evidence.counts(first.cells[1:], [0, 1]))
        ):
            return True
        skip = int(not labelled and not is_number(corner))
        names, next_names = self.values(first)[skip:], self.values(rest[0])[skip:]
        values, others = evidence.values_of(names[: SAMPLE_COLUMNS - skip]), self._sample(rest, skip)
        stands_out = evidence.is_monotone(values) and evidence.is_far(values, others)
        is_axis = evidence.is_even(values) and not (others.size and evidence.is_even(others[0]))
        names_labels = bool(
            evidence.ID_NAME.search(corner)
            or evidence.THING_NAME.fullmatch(corner)
            or evidence.AXIS_NAME.fullmatch(corner)
        )
        if (stands_out and (is_axis or skip)) or (names_labels and (evidence.is_monotone(values) or skip)):
            return True
        if is_word(corner) and not labelled:
            raise self._unsure(first, "begins with a word")
        if evidence.are_years(names) and not evidence.are_years(next_names):
            raise self._unsure(first, "holds a run of years")
        # 0, 1, 2 is how pandas names columns, and 1, 2, 3 above fractions is no more likely to be data.
        if len(names) > 2 and evidence.counts(names, [0] if evidence.are_integers(next_names) else [0, 1]):
            raise self._unsure(first, "counts its columns")
        if (
            corner == ""
            and all(below)
            and all(first.cells[1:])
            and (not self.options.missing or stands_out or is_axis)
        ):
            raise self._unsure(first, "has an empty corner")
        if (stands_out and len(others) > 3) or (is_axis and len(names) > 4) or (labelled and names_labels):
            raise self._unsure(first, "is unlike the rows below it")
        return False

    def _drop_footer(self) -> None:
        """Lines of words at the end that are too short to be rows."""
        while len(self.rows) > 1 and self.width > 2:
            cells = self.rows[-1].cells
            filled = [cell for cell in cells if cell]
            is_sentence = len(filled) == 1 and len(filled[0].split()) > 2 and 0 not in self.labels
            if not (
                is_word(cells[0])
                and (is_sentence or (len(cells) < self.width and not any(map(is_number, cells[1:]))))
            ):
                return
            self.notes.append(f"skipped line {self.rows.pop().line} as a footnote: {quoted(filled)}")

    def _check_widths(self) -> None:
        for row in self.rows:
            if len(row.cells) != self.width:
                raise ValueError(
                    f"line {row.line} has {len(row.cells)} cells where the other rows have {self.width}: "
                    f"{quoted(row.cells)}; correct or remove it"
                )

    def _column(self, k: int) -> list[str]:
        return [row.cells[k] for row in self.rows]

    def _find_numeric_labels(self) -> None:
        if self.options.label_columns is None and self.width - len(self.labels) > 1:
            named = [
                k
                for k, name in enumerate(self.header or [])
                if k not in self.labels
                and (k == 0 or evidence.ID_NAME.search(name) or name.lower() in evidence.DATE_NAMES)
                and evidence.names_its_rows(name, self._column(k))
            ]
            self.labels = sorted(self.labels + named[: self.width - len(self.labels) - 1])
            name = self.header[0] if self.header else None
            if (
                0 not in self.labels
                and not named
                and evidence.may_name_its_rows(name, self._column(0), self._sample(self.rows, 1))
            ):
                raise ValueError(
                    f"from line {self.rows[0].line}, the first column runs {quoted(self._column(0))} "
                    "and may be labels; pass --label-columns 1 if it is, or --label-columns 0 if it is data"
                )
        for k in self.labels:
            self.notes.append(f"took column {k + 1} as labels: {quoted(self._column(k))}")
        if not self.labels:
            self.notes.append("took no column as row labels")
