"""The filled copy of a table differs from the user's file only in its gaps."""

import csv
import re

import numpy as np
import openpyxl
import pytest

from hadamard._cli.main import main

ROWS = "a,1.50,2,3\nb,2,GAP,6e0\nc,3,6,9\nd,4,8,GAP\ne,5,10,15\nf,6,12,18\n"
TABLE = "name,x,y,z\n" + ROWS
COPIES = {
    "plain": TABLE,
    "no last newline": TABLE.rstrip(),
    "crlf": TABLE.replace("\n", "\r\n"),
    "comments and blank lines": '# by the "old", gauge\n\n' + TABLE.replace("c,", "\n# odd\nc,") + "\n\n",
    "title and footnote": "Rainfall\n" + TABLE + "Source: a survey\n",
    "decimal commas": "sep=;\n" + TABLE.replace(",", ";").replace(".", ","),
    "quotes": TABLE.replace("b,", '"b, ""two""\nlines",').replace("c,3", '"c","3"'),
    "padding": TABLE.replace(",", " , "),
    "aligned": TABLE.replace(",", "    "),
    "signs as labels": TABLE.replace("\nc,", "\n+,").replace("\ne,", "\n=A1,"),
    "empty remarks": "name,x,y,z,remarks\n" + ROWS.replace("\n", ",\n"),
    "remarks": "name,x,y,z,remarks\n" + ROWS.replace("\n", ",né\n"),
    "totals": TABLE + "Total,21.5,42,63\n",
}


def filled(folder, text, encoding="utf-8"):
    (folder / "in.csv").write_bytes(text.encode(encoding))
    assert main(["complete", str(folder / "in.csv"), "-o", str(folder / "out.csv")]) == 0
    return (folder / "out.csv").read_bytes()


def fills_in(copy, template):
    match = re.fullmatch(re.escape(template).replace("GAP", r"(-?[\d.,]+)"), copy)
    assert match, copy
    return [float(fill.replace(",", ".")) for fill in match.groups()]


@pytest.mark.parametrize("template", COPIES.values(), ids=COPIES)
def test_only_the_gaps_change(tmp_path, template):
    first, second = fills_in(filled(tmp_path, template.replace("GAP", "NA")).decode(), template)
    assert 2 < first < 8 < second < 16


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_encoding_is_kept(tmp_path, encoding):
    template = COPIES["remarks"]
    copy = filled(tmp_path, template.replace("GAP", ""), encoding)
    assert copy[:8] == template.encode(encoding)[:8]
    assert len(fills_in(copy.decode(encoding), template)) == 2


@pytest.mark.slow
def test_a_row_of_gaps_keeps_its_place(tmp_path):
    template = "x,y,z\n1,2,3\n2,4,6\nGAP,GAP,GAP\n4,8,12\n5,10,15\n7,14,21\n"
    assert len(fills_in(filled(tmp_path, template.replace("GAP", "")).decode(), template)) == 3


def test_text_written_anew_never_runs_as_a_formula(tmp_path):
    book, names = openpyxl.Workbook(), ["=1+1", "@sum", "-5%", "+", "plain"]
    book.active.append(["name", "x", "y"])
    for k, name in enumerate(names, 1):
        book.active.append([name, -k, None if k == 3 else 2.5 * k])
        book.active.cell(k + 1, 1).data_type = "s"
    book.save(tmp_path / "in.xlsx")
    assert main(["complete", str(tmp_path / "in.xlsx"), "-o", str(tmp_path / "out.csv")]) == 0
    rows = list(csv.reader((tmp_path / "out.csv").read_text().splitlines()))[1:]
    assert [row[0] for row in rows] == ["'=1+1", "'@sum", "-5%", "+", "plain"]
    assert [row[1] for row in rows] == ["-1", "-2", "-3", "-4", "-5"]
    assert np.isfinite(float(rows[2][2]))


def test_the_copy_of_a_txt_file_is_one_too(tmp_path):
    (tmp_path / "in.txt").write_text(COPIES["aligned"].replace("GAP", "NA"))
    assert main(["complete", str(tmp_path / "in.txt"), "-o", str(tmp_path / "out.txt")]) == 0
    assert len(fills_in((tmp_path / "out.txt").read_text(), COPIES["aligned"])) == 2
