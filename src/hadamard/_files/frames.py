"""A pandas DataFrame as a matrix with labels."""

from typing import Any

import numpy as np

from hadamard._files import entry_matrix
from hadamard._files.source import ReadOptions, Source
from hadamard._files.text import evidence
from hadamard._saved.archive import WHOLE

SAMPLE_ROWS = 5000


def _texts(column: Any) -> list[str]:
    return column.astype(str).where(column.notna(), "").tolist()


def _is_numeric(column: Any) -> bool:
    if column.dtype == object:  # decimals, and truth values with gaps
        return all(hasattr(value, "__float__") for value in column.dropna())
    return column.dtype.kind in "biuf"


def _numbers(column: Any, name: str, missing: bool) -> Any:
    values = column.to_numpy(np.float32 if column.dtype == np.float32 else float, na_value=np.nan)
    if not missing and np.isnan(values).any():
        raise ValueError(
            f"row {np.isnan(values).argmax() + 1} of column {name!r} is empty; "
            "pass --missing to treat it as unknown"
        )
    return values


def listed_in(frame: Any, options: ReadOptions, pairs_only: bool = False) -> entry_matrix.Listed:
    names, notes = [str(name) for name in frame.columns], list[str]()
    chosen = entry_matrix.chosen_columns(names, len(names), options.columns, notes, pairs_only)
    (rows, row_ids), (columns, column_ids) = (frame.iloc[:, k].factorize() for k in chosen[:2])
    if (faulty := np.minimum(rows, columns) < 0).any():
        raise ValueError(f"row {faulty.argmax() + 1} lacks an id")
    values = _numbers(frame.iloc[:, chosen[2]], names[chosen[2]], options.missing) if chosen[2:] else None
    ids = [str(each) for each in row_ids], [str(each) for each in column_ids]
    return entry_matrix.Listed(
        rows, columns, values, np.arange(1, len(rows) + 1), *ids, [names[k] for k in chosen], notes
    )


def source_of(frame: Any, options: ReadOptions) -> Source:
    is_counted = frame.index.nlevels == 1 and frame.index.name is None and frame.index.dtype.kind in "iu"
    is_counted = is_counted and np.array_equal(frame.index, np.arange(len(frame)))
    if options.entries:
        return entry_matrix.source_of(
            listed_in(frame if frame.index.names == [None] else frame.reset_index(), options), options
        )
    names, columns = [str(name) for name in frame.columns], [column for _, column in frame.items()]
    if options.entries is None and 2 <= len(names) <= 5 and len(frame):
        sample = zip(*(_texts(column[:SAMPLE_ROWS]) for column in columns), strict=True)
        if evidence.lists_entries(names, list(map(list, sample))):
            raise ValueError(entry_matrix.ADVICE)
    levels = (
        []
        if is_counted
        else [frame.index.get_level_values(k).to_series() for k in range(frame.index.nlevels)]
    )
    names, columns = [str(level.name or "") for level in levels] + names, levels + columns

    def is_label(k: int) -> bool:
        if k < len(levels) + (options.label_columns or 0) or not _is_numeric(columns[k]):
            return True
        named = options.label_columns is None and (k == 0 or evidence.ID_NAME.search(names[k]))
        return bool(named) and evidence.names_its_rows(names[k], _texts(columns[k]))

    labels = list(filter(is_label, range(len(names))))
    data = [
        _numbers(columns[k], names[k], options.missing) for k in sorted(set(range(len(names))) - set(labels))
    ]
    if not data:
        raise ValueError("it has no column of numbers")
    row_labels = list(map(list, zip(*(_texts(columns[k]) for k in labels), strict=True))) or None
    description = {"kind": "table", "header": names, "row_labels": row_labels, "label_positions": labels}
    notes = [f"took column {names[k]!r} as labels" for k in labels if k >= len(levels)]
    return Source({WHOLE: np.column_stack(data)}, description, notes)
