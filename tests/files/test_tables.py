"""CSV and TSV as people save them."""

import csv
import gzip

import numpy as np
import pytest

from hadamard._cli.main import main
from hadamard._files.formats import read
from hadamard._files.source import ReadOptions

VALUES = [[1.5, -2, 1300.25], [4, 0.5, 6], [7, 8.75, -9]]
BARE = "1.5,-2,1300.25\n4,0.5,6\n7,8.75,-9\n"
CLEAN = "city,a,b,c\nZürich,1.5,-2,1300.25\nOslo,4,0.5,6\nRome,7,8.75,-9\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def table(tmp_path):
    def parse(content, name="table.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read(tmp_path / name, ReadOptions(**options))

    return parse


LABELLED = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1300", "1.300"),
    "thousands spaces": EUROPEAN.replace("1300", "1\u202f300"),
    "thousands commas": CLEAN.replace("1300.25", '"1,300.25"'),
    "unicode minus": CLEAN.replace("-", "\u2212"),
    "sep line": "sep=;\n" + EUROPEAN,
    "title": "Rainfall, 2024\n\n" + CLEAN,
    "padded title": "Rainfall,,,\n,,,\n" + CLEAN,
    "comments": "# made by a script\n# version 2\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n\n,,,\n"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "empty first column": "".join("," + line for line in CLEAN.splitlines(True)),
    "spaces around cells": CLEAN.replace(",", " , "),
    "aligned": CLEAN.replace(",", "   "),
    "quoted": "".join('"' + line.replace(",", '","') + '"\n' for line in CLEAN.splitlines()),
    "totals": CLEAN + "Total,12.5,7.25,1297.25\n",
}


@pytest.mark.parametrize("content", LABELLED.values(), ids=LABELLED)
def test_labelled_variants(table, content):
    source = table(content)
    assert source.bands[""].tolist() == VALUES
    assert source.description["header"] == ["city", "a", "b", "c"]
    assert source.description["row_labels"] == [["Zürich"], ["Oslo"], ["Rome"]]
    assert "as the header: 'city'" in " ".join(source.notes)


@pytest.mark.parametrize(
    ("content", "options", "header", "labels"),
    [
        (BARE, {}, None, None),
        ("My table\n" + BARE, {}, None, None),
        ("a,b,c\n" + BARE, {}, ["a", "b", "c"], None),
        ("# a,b,c\n" + BARE, {}, ["a", "b", "c"], None),
        (BARE.replace(",", ";").replace(".", ","), {}, None, None),
        (CLEAN.partition("\n")[2], {}, None, ["Zürich", "Oslo", "Rome"]),
        (",0,1,2\n0,1.5,-2,1300.25\n1,4,0.5,6\n2,7,8.75,-9", {}, ["", "0", "1", "2"], ["0", "1", "2"]),
        ('a,b,c\n"1",1.5,-2,1300.25\n"2",4,0.5,6\n"3",7,8.75,-9', {}, ["", "a", "b", "c"], ["1", "2", "3"]),
        ("2020,2021,2022\n" + BARE, {"header": True}, ["2020", "2021", "2022"], None),
        ("9,9\n" + BARE, {"skip_lines": 1}, None, None),
        (CLEAN.encode("cp1252"), {"encoding": "cp1252"}, ["city", "a", "b", "c"], ["Zürich", "Oslo", "Rome"]),
        ("".join(f"007,{line}" for line in BARE.splitlines(True)), {"label_columns": 1}, None, ["007"] * 3),
    ],
)
def test_headers_and_labels(table, content, options, header, labels):
    source = table(content, **options)
    assert source.bands[""].tolist() == VALUES
    assert source.description["header"] == header
    assert source.description["row_labels"] == (labels and [[label] for label in labels])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1,2,3\n4,5,6\n", [[1, 2, 3], [4, 5, 6]]),
        ("0,1,2\n1,0,1\n2,1,0\n", None),
        ("1.234\t2.345\n3.456\t4.567", [[1.234, 2.345], [3.456, 4.567]]),
        ("1\n2\n5\n", [[1], [2], [5]]),
        ("x\n1\n2\n5\n", [[1], [2], [5]]),
        ("5,6,7", [[5, 6, 7]]),
        ("a,b\n5,6", [[5, 6]]),
        ("1,5;2,5\n3,5;4,5", [[1.5, 2.5], [3.5, 4.5]]),
    ],
)
def test_small_tables(table, content, expected):
    source = table(content, header=None if expected else False)
    assert source.bands[""].tolist() == (expected or [[0, 1, 2], [1, 0, 1], [2, 1, 0]])


def test_gzip(table):
    assert table(gzip.compress(BARE.encode()), "table.CSV.gz").bands[""].tolist() == VALUES


def test_gaps_on_request(table):
    source = table(CLEAN.replace("1.5,-2,1300.25", ",,").replace("0.5", "NA"), missing=True)
    np.testing.assert_array_equal(source.bands[""], [[np.nan] * 3, [4, np.nan, 6], VALUES[2]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("cp1252"), "line 2 .*--encoding"),
        (CLEAN.replace("0.5", ""), "line 3, column 3 is empty.*--missing"),
        (CLEAN.replace("0.5", "O.5"), "line 3, column 3 is 'O.5'"),
        (CLEAN.replace("0.5", "inf"), "line 3, column 3 is 'inf'"),
        (CLEAN.replace("0.5", "1_0"), "line 3, column 3 is '1_0'"),
        (CLEAN.replace(",6", ""), "line 3 has 3 cells"),
        (CLEAN + "Source: a survey\n", "line 5 has 1 cells"),
        (EUROPEAN.replace("8,75", "8.75"), "line 4, column 3 .*decimal mark"),
        (BARE.replace("1.5", "1.5x"), "line 1 begins with a word"),
        (BARE.replace("\n7", "\nseven"), "line 3, column 1 is 'seven'"),
        (BARE.replace("-2,1300.25", "x,y"), "line 1 mixes words and numbers"),
        ("1.5,-2\n" + BARE, "line 1 has 2 cells"),
        ("$1,2\n$3,4\n", r"line 1, column 1 is '\$1'"),
        ("1,234;5\n2,345;6\n", "line 1 has '1,234'.*--decimal"),
        ("1.410\t309\n2.238\t7\n", "line 1 has '1.410'.*--decimal"),
        (CLEAN.replace("a,b,c", "2020,2021,2022"), "line 1 holds a run of years.*--header"),
        ("0,1,2\n" + BARE, "line 1 counts its columns"),
        ("t,x\n1,5\n2,7\n3,1\n4,2\n", "--label-columns"),
        ("a,b,c\n", "no column of numbers"),
        ("", "empty"),
        (b"PK\x03\x04", "workbook"),
    ],
)
def test_refusals_name_the_line_and_the_cause(table, content, message):
    with pytest.raises(ValueError, match=message):
        table(content)


def test_labels_come_back_as_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    labels = ["=1+1", "@SUM(A1)", "+cmd", "-x", 'say "é", twice', "x;=2"]
    with open("in.csv", "w", newline="", encoding="utf-8") as file:
        csv.writer(file).writerows(
            [["name", "=A1", "b"], *([label, k + 7, 2 * k + 14] for k, label in enumerate(labels))]
        )
    assert (
        main(["fit", "in.csv", "-r", "1", "-o", "fit.npz"])
        == main(["reconstruct", "fit.npz", "-o", "out.csv"])
        == 0
    )
    with open("out.csv", newline="", encoding="utf-8-sig") as file:
        header, *rows = csv.reader(file)
    assert header == ["name", "'=A1", "b"]
    assert [row[0] for row in rows] == ["'" + label for label in labels[:4]] + labels[4:]
    np.testing.assert_allclose(np.array([row[1:] for row in rows], float), np.outer(range(7, 13), [1, 2]))
