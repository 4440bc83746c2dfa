"""CSV and TSV as people save them."""

import bz2
import csv
import gzip
import lzma

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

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
    "brackets": CLEAN.replace("-2", "(2)").replace("-9", "9-"),
    "full width": CLEAN.replace("1.5", "\uff11\uff0e\uff15"),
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
    "code page": CLEAN.encode("cp1252"),
    "footnote": CLEAN + "Source: a survey\n",
    "comments between": CLEAN.replace("Oslo", "# it's \"odd, 3\nOslo") + "# end\n",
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


@pytest.mark.parametrize(
    ("name", "pack"),
    [
        ("t.CSV.gz", gzip.compress),
        ("t.dat.BZ2", bz2.compress),
        ("t.data.xz", lzma.compress),
        ("t.txt.gz", bytes),
    ],
)
def test_compressed(table, name, pack):
    assert table(pack(BARE.encode()), name).bands[""].tolist() == VALUES


def test_a_file_that_unpacks_past_memory_is_refused_early(table, monkeypatch):
    monkeypatch.setattr("hadamard._files.text.content.PIECE", 1 << 20)
    monkeypatch.setattr("hadamard._support.memory.memory_limit", lambda: 1e9)
    with pytest.raises(ValueError, match="once it is unpacked, needs about"):
        table(gzip.compress(b"1,2\n" * (1 << 22)) * 200, "bomb.csv.gz")


def test_gaps_on_request(table):
    source = table(CLEAN.replace("1.5,-2,1300.25", ",,").replace("0.5", "NA"), missing=True)
    np.testing.assert_array_equal(source.bands[""], [[np.nan] * 3, [4, np.nan, 6], VALUES[2]])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN.encode("utf-8-sig") + b"\xff", "line 5 .*--encoding"),
        (CLEAN.replace("0.5", ""), "line 3, column 3 is empty.*--missing"),
        (CLEAN.replace("0.5", "O.5"), "line 3, column 3 is 'O.5'"),
        (CLEAN.replace("0.5", "inf"), "line 3, column 3 is 'inf'"),
        (CLEAN.replace("0.5", "1_0"), "line 3, column 3 is '1_0'"),
        (CLEAN.replace(",6", ""), "line 3 has 3 cells"),
        (CLEAN + "Paris,3\n", "line 5 has 2 cells"),
        (EUROPEAN.replace("8,75", "8.75"), "line 4, column 3 .*decimal mark"),
        (BARE.replace("1.5", "1.5x"), "line 1 begins with a word"),
        (BARE.replace("\n7", "\nseven"), "line 3, column 1 is 'seven'"),
        (BARE.replace("-2,1300.25", "x,y"), "line 1 mixes words and numbers"),
        (BARE.replace("1.5", "#DIV/0!"), "line 1, column 1 is '#DIV/0!'"),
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


A = np.array(
    [[31, 7, 12, 90], [4, 55, 23, 8], [66, 2, 41, 19], [13, 78, 5, 36], [9, 27, 84, 3], [50, 16, 1, 62]]
)
IDS, WORDS = [7157, 672, 1956, 348, 7124, 3569], ["oak", "ash", "elm", "fir", "yew", "box"]


def text_of(*columns, header=None, delimiter=","):
    rows = zip(
        *(column for part in columns for column in np.reshape(np.array(part, str), (6, -1)).T), strict=True
    )
    return "".join(delimiter.join(row) + "\n" for row in [*([header.split()] if header else []), *rows])


ORDINARY = {
    "wavelengths beside labels": text_of(WORDS, A, header="sample 1400 1402 1404 1406"),
    "wavelengths alone": text_of(A, header="1100.5 1102.5 1104.5 1106.5"),
    "wavelengths and ids": text_of(IDS, A, header="id 10 20 40 80"),
    "gene ids": text_of(IDS, A, header="GeneID a b c d", delimiter="\t"),
    "patients": text_of(IDS, A, header="patient a b c d"),
    "an id last": text_of(A, IDS, header="a b c d site_id"),
    "row numbers": text_of(range(1, 7), A, header="# a b c d"),
    "a row number called NO": text_of(range(1, 7), A, header="NO a b c d"),
    "nitric oxide": text_of(A, header="NO NO2 CO O3"),
    "a name that ends in id": text_of(A, header="lipid acid LIPID d"),
    "dates as numbers": text_of(WORDS, np.add(IDS, 40_000), A, header="tree date a b c d"),
    "an empty column": text_of(A[:, :2], [""] * 6, A[:, 2:], header="a b notes c d"),
    "text last": text_of(A, WORDS, header="a b c d tree"),
    "text between": text_of(A[:, :2], WORDS, A[:, 2:]),
    "stray quotes": text_of(['"5 pipe', "cap", '7 pipe"', "nut", '"bolt', "pin"], A),
    "a label of two lines": text_of(['"oak,\ntree"', *WORDS[1:]], A),
    "labels like comments": text_of([f"#{k}" for k in IDS], A),
    "a comment as wide as a row": "# second bench run\n" + text_of(A, delimiter=" "),
    "a row commented out": text_of(A) + "#1,2,3,4\n",
    "remarks": text_of(A, delimiter=" ").replace("\n", " # checked twice\n", 2),
    "savetxt": "# a b c d\n" + text_of(A),
    "octave": "# Created by Octave\n# name: s\n# type: scalar\n3\n\n"
    "# name: A\n# type: matrix\n# rows: 6\n# columns: 4\n" + text_of(A, delimiter=" "),
    "fortran": text_of([[f"{v / 10}D+01" for v in row] for row in A], delimiter="  "),
}


@pytest.mark.parametrize("content", ORDINARY.values(), ids=ORDINARY)
def test_ordinary_tables(table, content):
    np.testing.assert_allclose(table(content).bands[""], A)


def test_truth_values(table):
    assert table("p,q\nTRUE,false\nFalse,True\nTRUE,TRUE").bands[""].tolist() == [[1, 0], [0, 1], [1, 1]]


def test_the_code_page_that_was_assumed_is_named(table):
    source = table(CLEAN.encode("cp1252"))
    assert "cp1252 was assumed" in source.notes[0]


@pytest.mark.parametrize(
    ("content", "flag"),
    [
        (text_of(IDS, A), "--label-columns"),
        (text_of(range(400, 412, 2), A, header="x a b c d"), "--label-columns"),
        (text_of(A, header="1100 1300 1350 1900"), "--header"),
    ],
)
def test_numbers_that_may_be_names_stop_the_reading(table, content, flag):
    with pytest.raises(ValueError, match=flag):
        table(content)


def test_text_columns_go_back_where_they_were(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.csv").write_text(text_of(A[:, :1], WORDS, A[:, 1:], WORDS[::-1], header="a p b c d q"))
    assert (
        main(["fit", "in.csv", "-r", "4,", "-o", "fit.npz"])
        == main(["reconstruct", "fit.npz", "-o", "out.csv"])
        == 0
    )
    header, first, *_ = csv.reader((tmp_path / "out.csv").read_text().splitlines())
    assert (header, first[1], first[5], round(float(first[4]))) == (list("apbcdq"), "oak", "box", 90)


@settings(max_examples=200, deadline=None, derandomize=True, database=None)
@given(
    seed=st.integers(0, 10**6),
    delimiter=st.sampled_from(",;\t|"),
    ending=st.sampled_from(["\n", "\r\n", "\r"]),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL, csv.QUOTE_NONNUMERIC]),
    label=st.text("ab ,;\"'é=\n", max_size=6).map(lambda text: f"x{text}y"),
    place=st.sampled_from([None, 0, 2, 3]),
)
@pytest.mark.slow
def test_what_a_csv_writer_writes_is_read_back(
    tmp_path_factory, seed, delimiter, ending, quoting, label, place
):
    rng, path = np.random.default_rng(seed), tmp_path_factory.getbasetemp() / "written.csv"
    X = rng.standard_normal((rng.integers(2, 30), 3)) * 10.0 ** rng.integers(-20, 20)
    rows = [["p", "q", "r"], *X.tolist()]
    for row in rows if place is not None else ():
        row.insert(place, label if row is not rows[0] else "text")
    with open(path, "w", newline="", encoding="utf-8") as file:
        csv.writer(
            file,
            delimiter=delimiter,
            lineterminator=ending,
            quoting=quoting if ending != "\r" else csv.QUOTE_ALL,
        ).writerows(rows)
    source = read(path, ReadOptions())
    np.testing.assert_array_equal(source.bands[""], X)
    assert source.description["row_labels"] == (None if place is None else [[label]] * len(X))
