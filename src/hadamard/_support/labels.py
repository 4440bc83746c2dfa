"""The labels of a table's rows or columns, in a form that JSON can hold."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from hadamard._support.extras import is_instance, require
from hadamard._support.types import Array


def _plain(value: Any) -> Any:
    value = value.item() if isinstance(value, np.generic) else value
    if isinstance(value, tuple | list):
        return tuple(map(_plain, value))
    return value if value is None or isinstance(value, str | int | float) else str(value)


class Labels(NamedTuple):
    values: Sequence[Any]  # a pandas Index, until it is saved
    names: Sequence[Any] = (None,)
    dtype: str = "object"

    @staticmethod
    def of_frame(X: Any) -> "tuple[Labels, Labels] | None":
        if not is_instance(X, "pandas", "DataFrame"):
            return None
        rows, columns = (Labels(index, list(index.names), str(index.dtype)) for index in (X.index, X.columns))
        return rows, columns

    def to_json(self) -> list[Any]:
        return [_plain(list(self.values)), _plain(self.names), self.dtype]

    @staticmethod
    def from_json(content: Any) -> "Labels":
        values, names, dtype = content
        return Labels(_plain(values), _plain(names), str(dtype))

    def to_pandas(self) -> Any:
        pandas = require("pandas", "tables", "a completion of a DataFrame")
        if isinstance(self.values, pandas.Index):
            return self.values
        if len(self.names) > 1:
            return pandas.MultiIndex.from_tuples(self.values, names=self.names)
        try:
            return pandas.Index(list(self.values), self.dtype, name=self.names[0], tupleize_cols=False)
        except (TypeError, ValueError):  # a kind that cannot be made from its text
            return pandas.Index(list(self.values), object, name=self.names[0], tupleize_cols=False)

    def as_text(self) -> "Labels":
        return Labels([str(label) for label in self.values])

    def positions(self, wanted: Any) -> Array:
        """-1 for a label that is not there."""
        places = {_plain(label): k for k, label in enumerate(self.values)}
        if len(places) < len(self.values):
            raise ValueError("some labels occur twice, so they cannot name a position")
        return np.array([places.get(_plain(label), -1) for label in wanted], np.intp)
