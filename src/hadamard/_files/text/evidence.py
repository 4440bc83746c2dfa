"""Signs that numbers are names: in a first row, in a column, or in a list of entries."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import Any

import numpy as np

from hadamard._files.text.cells import is_word, number
from hadamard._support.types import Array

YEARS = range(1800, 2200)
BLANK_NAMES = {"", "#", "unnamed: 0"}
DATE_NAMES = {"date", "datetime", "timestamp"}
COUNTER_NAMES = {"index", "idx", "row", "no", "no.", "nr", "nr.", "n°"}
THINGS = (
    "gene|entrez|probe|patient|subject|participant|respondent|sample|specimen|record|serial|customer|user"
)
ID_NAME = re.compile(
    rf"(?i:(^|[\W_])ids?$|^id[\W_]|^({THINGS}|movie|item|node)[\W_]?(id|no\.?|nr|number)$)|[a-z]I[Dd]$"
)
THING_NAME = re.compile(rf"{THINGS}|name|label|key|code|zip|mrn", re.IGNORECASE)
AXIS_NAME = re.compile(r"wave(length|number).*|nm|time|freq.*|m/z|year|date", re.IGNORECASE)
END_NAME = re.compile(
    r"(user|item|movie|product|source|src|target|dst|from|to|row|col|column|node|doc|word|term)([\W_].*|\d|node.*)?|[ijuv]",
    re.IGNORECASE,
)


def values_of(texts: Iterable[str]) -> Array:
    """NaN for what is no number."""
    found = ((number(text, "."), number(text, ",")) for text in texts)
    return np.array([point if point is not None else comma for point, comma in found], float)


def are_integers(texts: Iterable[str]) -> bool:
    return all(text.removeprefix("-").isdecimal() for text in texts)


def counts(texts: list[str], firsts: Iterable[int]) -> bool:
    return any(texts == [str(first + k) for k in range(len(texts))] for first in firsts)


def are_years(texts: list[str]) -> bool:
    years = [int(text) for text in texts if text.isdecimal() and len(text) == 4 and int(text) in YEARS]
    return len(years) == len(texts) > 1 and sorted(set(years)) in (years, years[::-1])


def is_monotone(values: Array) -> bool:
    return len(values) > 2 and bool(np.all(np.diff(values) > 0) or np.all(np.diff(values) < 0))


def is_even(values: Array) -> bool:
    """In steps that are equal, or change as slowly as an instrument's do."""
    steps = np.diff(values)
    return is_monotone(values) and bool(
        np.all(np.abs(np.diff(steps)) <= (0.02 if len(values) < 20 else 0.3) * np.abs(steps[1:]))
    )


def is_far(values: Array, others: Array) -> bool:
    """Whether nearly each value lies well outside the range of its column in `others`."""
    if len(others) < 2 or np.isnan(others).all(axis=0).any():
        return False
    low, high = np.nanmin(others, axis=0), np.nanmax(others, axis=0)
    return bool(np.mean(np.maximum(values - high, low - values) > 3 * (high - low)) > 0.7)


def names_its_rows(name: str, texts: list[str]) -> bool:
    """Whether a column of numbers under this name holds labels."""
    if name.lower() in {*BLANK_NAMES, *DATE_NAMES, "id"}:
        return True
    if not are_integers(texts):
        return False
    if name == "NO":  # nitric oxide, unless it counts
        return len(texts) > 2 and counts(texts, [0, 1])
    is_distinct = len(set(texts)) == len(texts)
    return bool(
        ID_NAME.search(name)
        or (is_distinct and (name.lower() in COUNTER_NAMES or THING_NAME.fullmatch(name)))
    )


def may_name_its_rows(name: str | None, texts: list[str], others: Array) -> bool:
    """For a first column, beside a sample of the other values."""
    if len(texts) <= 3:
        return False
    if counts(texts, [0, 1]) or are_years(texts):
        return True
    values = values_of(texts)
    if is_even(values) and (len(texts) > 4 or AXIS_NAME.fullmatch(name or "")) and not is_even(others[:, 0]):
        return True
    if not are_integers(texts) or len(set(texts)) < len(texts) or np.isnan(others).all():
        return False
    if all(len(text) == len(texts[0]) > 2 for text in texts) and any(text[0] == "0" for text in texts):
        return True
    is_large = values.min() > 3 * np.nanmax(np.abs(others)) and values.min() >= 100
    return bool(is_large and (name is None or (len(texts) > 5 and np.all(np.diff(values) > 0))))


def _repeats(counter: Counter[Any]) -> float:
    return sum(count * (count - 1) / 2 for count in counter.values())


def lists_entries(names: list[str] | None, rows: list[list[str]]) -> bool:
    """Whether the first two of a few columns are a row's id and a column's.

    Ids recur, yet their pairs do not. Two columns of counts repeat pairs as often as chance says.
    """
    width, count = len(rows[0]), len(rows)
    if not 2 <= width <= 5 or count < 3:
        return False
    ends = [[row[k] for row in rows] for k in (0, 1)]
    if not all(are_integers(end) or all(map(is_word, end)) for end in ends):
        return False
    firsts, seconds, pairs = Counter(ends[0]), Counter(ends[1]), Counter(zip(*ends, strict=True))
    if names and all(ID_NAME.search(name) or END_NAME.fullmatch(name) for name in names[:2]):
        return width <= 4 and (len(firsts) < count or len(seconds) < count or width == 2)
    has_times = width == 4 and bool(np.all(values_of(row[3] for row in rows) > 1e8))
    if width > 3 and not has_times:
        return False
    by_chance = _repeats(firsts) * _repeats(seconds) / (count * (count - 1) / 2)
    is_grouped = sum(a != b for a, b in zip(ends[0], ends[0][1:], strict=False)) < len(firsts) <= count / 2
    in_order = count >= 8 and is_grouped and len(seconds) <= 0.9 * count and len(pairs) == count
    return in_order or (by_chance >= (1 if has_times else 7) and _repeats(pairs) <= 0.12 * by_chance)
