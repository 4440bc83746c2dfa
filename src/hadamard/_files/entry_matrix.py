"""From a list of entries, in whatever format it came, to a sparse matrix with its ids."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp

from hadamard._files.source import ReadOptions, Source
from hadamard._saved.archive import WHOLE
from hadamard._support.types import Array

ADVICE = (
    "it looks like a list of entries, each a row's id, a column's id and perhaps a value; pass --entries "
    "to read it as a sparse matrix, or --no-entries to fit the table as it stands"
)


class Listed(NamedTuple):
    rows: Array  # positions in row_ids
    columns: Array
    values: Array | None
    lines: Array
    row_ids: list[str]
    column_ids: list[str]
    names: list[str] | None
    notes: list[str]


def chosen_columns(
    names: list[str] | None, width: int, wanted: str | None, notes: list[str], pairs_only: bool = False
) -> list[int]:
    """Where the row's id, the column's id and any value are."""
    chosen = [] if wanted else list(range(min(width, 3)))
    for name in wanted.split(",")[: 2 if pairs_only else None] if wanted else ():
        if names and name.strip() in names:
            chosen.append(names.index(name.strip()))
        elif name.strip().isdecimal() and 1 <= int(name) <= width:
            chosen.append(int(name) - 1)
        else:
            raise ValueError(
                f"--columns names {name!r}, but the columns are {', '.join(names or [])} (1 to {width})"
            )
    if not 2 <= len(set(chosen)) == len(chosen) <= 3:
        raise ValueError(
            "--columns needs two or three different columns: the row's id, the column's and the value"
        )
    if pairs_only:
        return chosen[:2]
    said = [repr(names[k]) if names else f"column {k + 1}" for k in chosen] + ["1"]
    notes.append(f"took rows from {said[0]}, columns from {said[1]}, and {said[2]} as the value")
    return chosen


def _in_order(ids: list[str]) -> list[str]:
    """As numbers if all are, and otherwise as text."""
    try:
        return sorted(ids, key=lambda text: (int(text) if text.isdecimal() else float(text), text))
    except ValueError:
        return sorted(ids)


def _renumbered(codes: Array, ids: list[str], ordered: list[str]) -> Array:
    places = {name: k for k, name in enumerate(ordered)}
    return np.array([places[name] for name in ids], np.int64)[codes]


def _merged(
    keys: Array, values: Array, listed: Listed, rule: str | None, mirrored: Array
) -> tuple[Array, Array]:
    """One value for each key. An edge may be listed in both directions with the same value."""
    order = np.argsort(keys, kind="stable")
    keys, values = keys[order], values[order]
    again = np.flatnonzero(keys[1:] == keys[:-1]) + 1
    is_echo = (mirrored[order[again]] != mirrored[order[again - 1]]) & (values[again] == values[again - 1])
    is_echo &= ~np.isin(again - 1, again) & ~np.isin(again + 1, again)
    if not is_echo.all() and rule is None and listed.values is not None:
        at = again[is_echo.argmin()]
        first, second = order[at - 1], order[at]
        pair = listed.row_ids[listed.rows[second]], listed.column_ids[listed.columns[second]]
        raise ValueError(
            f"lines {listed.lines[first]} and {listed.lines[second]} both give the position {pair}, and two "
            "ratings do not add up; remove one, or pass --duplicates last, mean or sum"
        )
    if not is_echo.all():
        listed.notes.append(
            f"{np.sum(~is_echo)} entries repeat a position; took the {rule or 'position once'}"
        )
    keys, values = np.delete(keys, again[is_echo]), np.delete(values, again[is_echo])
    starts = np.flatnonzero(np.diff(keys, prepend=-1))
    ends = np.append(starts[1:], len(keys))
    if rule in ("sum", "mean"):
        return keys[starts], np.add.reduceat(values, starts) / (ends - starts if rule == "mean" else 1)
    return keys[starts], values[ends - 1]


def source_of(listed: Listed, options: ReadOptions) -> Source:
    if listed.values is not None and np.isnan(listed.values).any():
        known = ~np.isnan(listed.values)
        listed = listed._replace(
            **{name: getattr(listed, name)[known] for name in ("rows", "columns", "values", "lines")}
        )
    if not len(listed.rows):
        raise ValueError("it has no entry with a value")
    shared = _in_order(list({*listed.row_ids, *listed.column_ids})) if options.symmetric else None
    row_ids, column_ids = shared or _in_order(listed.row_ids), shared or _in_order(listed.column_ids)
    rows, columns = (
        _renumbered(listed.rows, listed.row_ids, row_ids),
        _renumbered(listed.columns, listed.column_ids, column_ids),
    )
    mirrored, shape = (rows > columns) & options.symmetric, (len(row_ids), len(column_ids))
    keys = np.where(mirrored, columns * shape[1] + rows, rows * shape[1] + columns)
    values = np.ones(len(keys)) if listed.values is None else listed.values
    keys, values = _merged(keys, values, listed, options.duplicates, mirrored)
    rows, columns = np.divmod(keys, shape[1])
    if options.symmetric:
        off = rows != columns
        rows, columns, values = (
            np.append(rows, columns[off]),
            np.append(columns, rows[off]),
            np.append(values, values[off]),
        )
    description = {
        "kind": "table",
        "header": [listed.names[0] if listed.names else "", *column_ids],
        "row_labels": [[name] for name in row_ids],
        "entries": listed.names or ["row", "column", "value"],
    }
    listed.notes.append(f"read {len(values):,} entries of a {shape[0]:,} x {shape[1]:,} matrix")
    return Source({WHOLE: sp.csr_array((values, (rows, columns)), shape)}, description, listed.notes)
