"""Data files, as people save them."""

import re
from pathlib import Path

import numpy as np
import pytest
from helpers import study

from ddps_sim import InputError

ROWS = [[0.5, -1.25], [2.0, 0.125], [-0.75, 3.0], [1.5, 1.0]]
SIGNS = [1, -1, -1, 1]
CLEAN = "größe,b,label\n0.5,-1.25,1\n2,0.125,-1\n-0.75,3,-1\n1.5,1,1\n"
BODY = CLEAN.partition("\n")[2]


def read(content, name="données.csv", **keys):
    if content is not None:
        Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    problem = {"data": name, "split": "in-order", **keys}
    instance = study(problem=problem, network={"agents": 2}).instance
    rows, labels = instance.objective.table
    return rows.tolist(), labels.tolist(), " ".join(instance.notes)


def labelled(plus, minus):
    return CLEAN.replace(",1\n", f",{plus}\n").replace(",-1\n", f",{minus}\n")


SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 with no mark": CLEAN.encode("utf-16-le"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "quoted decimal commas": re.sub(r"(-?\d)\.(\d+)", r'"\1,\2"', CLEAN),
    "a title": "Trial 7, March 2024\n\n" + CLEAN,
    "a padded title": "Results,,\n,,\n" + CLEAN,
    "a separator line": "sep=;\n" + CLEAN.replace(",", ";"),
    "empty rows": CLEAN.replace("\n", "\n\n,,\n"),
    "spaces": CLEAN.replace(",", " , "),
    "blanks for separators": CLEAN.replace(",", "   "),
    "a last empty column": CLEAN.replace("\n", ",\n"),
    "capitals": CLEAN.replace("label", "LABEL").replace("größe", "Größe"),
    "a header in a comment": "# " + CLEAN,
    "row names": "".join(
        f"{name},{line}\n" for name, line in zip(["", *"0123"], CLEAN.split(), strict=True)
    ),
    "labels 0 and 1": labelled(1, 0),
    "labels + and -": labelled("+", "-"),
    "labels true and false": labelled("True", "False"),
    "labels 1 and 2": labelled(2, 1),
    "labels in words": labelled("yes", "no").replace("yes", " Yes", 1),
}


@pytest.mark.parametrize("form", SAME)
def test_an_ordinary_file_reads_as_the_clean_one(form):
    assert read(SAME[form], label="Label")[:2] == (ROWS, SIGNS)
    assert read(SAME[form], ignore=["GRÖSSE"])[0] == [[row[1]] for row in ROWS]


def test_columns_by_number_and_what_the_report_says():
    content = "".join(
        f"{n},{'BM'[s > 0]},{a},{b}\n"
        for n, (s, (a, b)) in enumerate(zip(SIGNS, ROWS, strict=True), 7)
    )
    rows, labels, notes = read(content, "table.data", label=2, ignore=[1])
    assert (rows, labels) == (ROWS, SIGNS)
    assert "4 rows, 2 features; the label is column 2; ignored column 1" in notes
    assert '"B" read as -1, "M" as +1' in notes
    assert read(content, label=2, ignore=[1], positive="b")[1] == [-sign for sign in SIGNS]
    assert read(BODY)[:2] == (ROWS, SIGNS)


@pytest.mark.parametrize("header", [",0,1,2", "Unnamed: 0,a,b,c"])
def test_the_index_of_pandas_is_not_a_feature(header):
    content = "\n".join([header, *(f"{n},{line}" for n, line in enumerate(BODY.split()))])
    assert read(content)[:2] == (ROWS, SIGNS)


def test_thousands_separators_and_code_pages_that_are_certain():
    assert read('"1,200.5",1\n1 300,0\n')[0] == read("1.200,5;1\n1300;0\n")[0] == [[1200.5], [1300]]
    cyrillic = CLEAN.replace("label", "метка").replace("größe", "a").encode("cp1251")
    assert read(cyrillic, encoding="cp1251", label="метка")[:2] == (ROWS, SIGNS)


def test_libsvm_npz_and_arrays():
    libsvm = "+1 1:0.5 2:-1.25\n-1 1:2 2:0.125 # a comment\n\n-1 1:-0.75 2:3\n+1 1:1.5 2:1 \n"
    assert read(libsvm, "heart")[:2] == (ROWS, SIGNS)
    assert read(libsvm.replace("1:", "0:").replace("2:", "1:"), "from_zero")[0] == ROWS
    assert read("1 3:2\n0 1:1\n", "sparse")[:2] == ([[0, 0, 2], [1, 0, 0]], [1, -1])
    np.savez("saved.npz", X=ROWS, y=["b", "a", "a", "b"])
    assert read(None, "saved.npz")[:2] == read(None, data=(ROWS, SIGNS))[:2] == (ROWS, SIGNS)


def test_standardizing_copes_with_a_constant_column():
    rows, _, notes = read("0.1,1,1\n0.1,2,0\n0.1,6,1\n", standardize=True, intercept=True)
    spread = np.array([-2, -1, 3]) / np.sqrt(14 / 3)
    np.testing.assert_allclose(rows, np.column_stack([np.zeros(3), spread, np.ones(3)]))
    assert "1 constant column" in notes


@pytest.mark.parametrize("gap", ["", "NA", "?", "nan"])
def test_a_missing_value_is_refused_or_dropped(gap):
    content = CLEAN.replace("0.125", gap)
    with pytest.raises(InputError, match=r'row 2 \(line 3\), column 2 \("b"\).*missing = "drop"'):
        read(content)
    rows, _, notes = read(content, missing="drop")
    assert rows == ROWS[:1] + ROWS[2:] and "dropped 1 row" in notes


@pytest.mark.parametrize(
    ("content", "keys", "complaint"),
    [
        (CLEAN.replace("0.125", "0.1x"), {}, '"0.1x" is not a finite number'),
        (BODY.replace("0.5", "O.5"), {}, r"line 1\), column 1"),
        (CLEAN.replace("0.5", "#DIV/0!"), {}, "line 2.*#DIV/0!"),
        (CLEAN.replace("größe", "размер").encode("cp1251"), {}, "line 1: .*code page"),
        (BODY.replace("0.5,", ""), {}, "cells where"),
        (CLEAN.replace("0.125", "inf"), {}, "not a finite number"),
        (CLEAN.replace(",0.125", ""), {}, "line 3: it has 2 cells where 3"),
        (CLEAN.replace("0.125", '"1,250"'), {}, "thousands separator"),
        (CLEAN.replace(",", ";").replace("0.5", "0,5"), {}, "thousands separator"),
        ("a;label\n1.200;1\n950;0\n", {}, "thousands separator"),
        (CLEAN, {"label": "lable"}, 'Did you mean "label"'),
        (CLEAN, {"label": 4}, "from 1 to 3"),
        (CLEAN, {"label": "b"}, "4 values .* not two classes"),
        ("", {}, "no rows"),
        (b"PK\x03\x04....", {}, "spreadsheet.*CSV, TSV, LIBSVM or .npz"),
        ("1 1:2 2:x\n", {}, "line 1: it is not a label and index:value"),
        ("1 1:1\n-1 2000000000:1\n", {}, "line 2: 2,000,000,000 sparse features is past the limit"),
    ],
)
def test_a_bad_file_is_refused_by_name(content, keys, complaint):
    with pytest.raises(InputError, match=f"données.csv: .*{complaint}"):
        read(content, **keys)


def test_an_archive_with_pickles_is_refused():
    np.savez("objects.npz", X=np.array([[1]], dtype=object), y=[1])
    with pytest.raises(InputError, match="not a plain array"):
        read(None, "objects.npz")
