"""Matrix Market: no value changes silently, and no file crashes the process."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hadamard._files.formats import read
from hadamard._files.source import ReadOptions

seeded = settings(max_examples=300, deadline=None, derandomize=True, database=None)


@pytest.fixture(scope="module")
def market(tmp_path_factory):
    path = tmp_path_factory.mktemp("market") / "X.mtx"

    def parse(kind, *lines, ending="\n", last="\n"):
        path.write_bytes(
            (ending.join([f"%%MatrixMarket matrix {kind}", "% é", *lines]) + last).encode("latin-1")
        )
        X = read(path, ReadOptions()).bands[""]
        return X if isinstance(X, np.ndarray) else X.toarray()

    return parse


@pytest.mark.parametrize("field", ["real", "integer"])
@pytest.mark.parametrize("value", ["1e+05", "1.0D+05", "1d5", "+100000", "100000.", ".1E6", "100000 % why"])
@pytest.mark.parametrize("last", ["", " ", "\n\n", "\r"])
def test_spellings(market, field, value, last):
    assert market(f"coordinate {field} general", "1 2 2", "1 2 3", f"1 1 {value}", last=last).tolist() == [
        [1e5, 3]
    ]


@pytest.mark.parametrize(
    ("kind", "lines", "expected"),
    [
        ("coordinate real symmetric", "2 2 3|1 1 4|2 1 5|1 2 5", [[4, 5], [5, 0]]),
        ("coordinate real symmetric", "2 2 1|1 2 5", [[0, 5], [5, 0]]),
        ("coordinate real skew-symmetric", "2 2 2|2 1 5|1 2 -5", [[0, -5], [5, 0]]),
        ("coordinate pattern symmetric", "2 2 2|1 1|2 1", [[1, 1], [1, 0]]),
        ("coordinate real general", "1 2 0", [[0, 0]]),
        ("array real general", "2 2|1 2|3 4", [[1, 3], [2, 4]]),
        ("array real symmetric", "3 3|1|2|3|4|5|6", [[1, 2, 3], [2, 4, 5], [3, 5, 6]]),
        ("array integer skew-symmetric", "3 3|1|2|3", [[0, -1, -2], [1, 0, -3], [2, 3, 0]]),
    ],
)
def test_kinds(market, kind, lines, expected):
    assert market(kind, *lines.split("|")).tolist() == expected


@pytest.mark.parametrize(
    ("kind", "lines", "message"),
    [
        ("coordinate real general", "2 2 1|1 1 2,25", "line 4 has '2,25'"),
        ("coordinate real general", "2 2 1|3 1 1", "line 4 gives a position outside"),
        ("coordinate real general", "2 2 1|1 1 1 1", "line 4 has 4 numbers"),
        ("coordinate real general", "2 2 1|1 1 1|2 2 2", "declares 1 entries, but holds 2"),
        ("coordinate real symmetric", "2 2 2|2 1 5|1 2 6", r"\(2, 1\) is unlike its mirror"),
        ("array real symmetric", "3 3|1|2|3|4", "declares 6 entries, but holds 4"),
        ("coordinate complex general", "1 1 1|1 1 1 1", "complex"),
    ],
)
def test_refusals(market, kind, lines, message):
    with pytest.raises(ValueError, match=message):
        market(kind, *lines.split("|"))


@seeded
@given(
    values=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1, max_size=30),
    gap=st.sampled_from([" ", "\t", "   "]),
    ending=st.sampled_from(["\n", "\r\n", " \n", "\n ", "\n\n"]),
)
@pytest.mark.slow
def test_any_values_come_back_exactly(market, values, gap, ending):
    lines = [gap.join(["1", str(k), repr(value)]) for k, value in enumerate(values, 1)]
    assert market(
        "coordinate real general", f"1 {len(lines)} {len(lines)}", *lines, ending=ending
    ).tolist() == [values]


@seeded
@given(
    cell=st.text("0123456789+-.eE, x_\0", max_size=7), at=st.integers(0, 8), last=st.sampled_from(["", "\n"])
)
def test_a_cell_is_read_as_python_reads_it_or_refused(market, cell, at, last):
    lines = [f"1 {k + 1} {cell if k == at else 1}" for k in range(9)]
    try:
        expected = float(cell.replace("_", "x"))
    except ValueError:
        with pytest.raises(ValueError, match=f"line {at + 4}|binary"):
            market("coordinate integer general", "1 9 9", *lines, last=last)
    else:
        assert market("coordinate integer general", "1 9 9", *lines, last=last)[0, at] == expected
