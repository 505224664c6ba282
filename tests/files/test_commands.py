"""Each command that a refusal prints is taken from the message and run, and its result is read."""

import contextlib
import gzip
import io
import json
import os
import pickle
import re
import shutil
import sqlite3
import subprocess
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from helpers import ring, study
from readers import data, network, trace, written
from scipy import io as scipy_io
from scipy import sparse

from ddps_sim import InputError
from ddps_sim.files import formats

CASES = Path(__file__).parent / "cases"
NAME = "Ann's $out {file} é=1" if os.name == "nt" else 'Ann\'s "$out" {file} é=1'
LINKS = {"0>1", "1>2", "2>0"}
BOTH_WAYS = LINKS | {"1>0", "2>1", "0>2"}
EDGES = pd.DataFrame(ring(3), columns=["src", "dst"])
MATRIX = np.roll(np.eye(3), 1, axis=1)
ROWS = np.arange(8.0).reshape(4, 2)
CLASSES = np.array([0, 1, 1, 0])
TABLE = (ROWS.tolist(), [-1, 1, 1, -1])


def links(name, **keys):
    return set(network(Path(name).read_bytes(), name, **keys)[0])


def table(name, **keys):
    problem = {"data": name, "split": "in-order", **keys}
    rows, labels = study(problem=problem, network={"agents": 3}).instance.objective.table
    return rows.tolist(), labels.tolist()


def delays(name, **keys):
    return trace(Path(name).read_bytes(), **keys)[0].tolist()


def replayed(name):
    return study(faults=[{"kind": "replay", "file": name}])


def advice(reader, content, name=NAME, **keys):
    with pytest.raises(InputError) as caught:
        reader(written(content, name), **keys)
    return caught.value.mend


def commands(mend):
    return re.findall("`(.*?)`", mend)


def follow(mend):
    """Run the one command, and give the name of the file that it is said to write."""
    (line,) = commands(mend)
    if "in a shell" in mend:
        subprocess.run(line, shell=True, check=True)
    else:
        exec(line, {})
    return re.search(r"name (\S+) instead", mend)[1]


def saved(write):
    write(stream := io.BytesIO())
    return stream.getvalue()


def matlab(**arrays):
    return saved(lambda stream: scipy_io.savemat(stream, arrays))


def npz(**arrays):
    return saved(lambda stream: np.savez(stream, **arrays))


LEDA = "LEDA.GRAPH\nstring\nint\n-1\n3\n|{0}|\n|{1}|\n|{2}|\n3\n1 2 0 |{4}|\n2 3 0 |{}|\n3 1 0 |{}|"
# For each format, what makes a file of it, the links in that, and what the command needs.
NETWORKS = {
    "Parquet": (lambda: saved(EDGES.to_parquet), LINKS, "pyarrow"),
    "Feather": (lambda: saved(EDGES.to_feather), LINKS, "pyarrow"),
    "a Stata file": (
        lambda: saved(lambda stream: EDGES.to_stata(stream, version=118, write_index=False)),
        LINKS,
        None,
    ),
    "Graphviz DOT": (lambda: 'digraph { "0" -> "1" -> "2" -> "0" }', LINKS, "gv2gml"),
    "DIMACS": (lambda: "c a ring\np sp 3 3\na 0 1 5\na\t1\t2\t5\ne 2 0\r\n", LINKS, "awk"),
    "LEDA": (lambda: LEDA, LINKS, None),
    "graph6": (lambda: nx.to_graph6_bytes(nx.cycle_graph(3)), BOTH_WAYS, None),
    "sparse6": (lambda: nx.to_sparse6_bytes(nx.cycle_graph(3)), BOTH_WAYS, None),
}


@pytest.mark.parametrize("what", NETWORKS)
def test_a_network_is_converted(what):
    make, expected, needs = NETWORKS[what]
    if needs == "pyarrow":
        pytest.importorskip(needs)
    elif needs and not shutil.which(needs):
        pytest.skip(f"{needs} is not installed")
    assert links(follow(advice(links, make()))) == expected


def test_no_format_has_a_command_without_a_test():
    known = {form.what for form in [*formats._BINARY, *formats._TEXT] if "`" in form.way_out}
    apart = {"a NumPy array", "an SQLite database", "a pickle", "XML of another kind"}
    assert known == {*NETWORKS, *apart, "in the IDX format of MNIST"}  # the last: test_parts.py


def test_a_command_overwrites_nothing():
    content = NETWORKS["LEDA"][0]()
    assert links(follow(advice(links, content, "out.gml"))) == LINKS
    assert Path("out.gml").read_text() == content


def test_a_packed_file_is_unpacked_first():
    mend = advice(links, gzip.compress(LEDA.encode()), "ring.gw.gz")
    assert mend.startswith("Unpack it first.")
    written(LEDA, "ring.gw")
    assert links(follow(mend)) == LINKS


@pytest.mark.parametrize(
    "row", ['<link src="{}" dst="{}"/>', "<link><src>{}</src><dst>{}</dst></link>"]
)
def test_xml_is_converted(row):
    rows = "".join(row.format(*pair) for pair in ring(3))
    mend = advice(links, f"<net><about>a ring</about><links>{rows}</links></net>")
    assert links(follow(mend.replace("ROW", "link"))) == LINKS


def test_the_tables_of_a_database_are_saved():
    with contextlib.closing(sqlite3.connect("made")) as database:
        EDGES.to_sql("my links", database, index=False)
        EDGES.to_sql("others", database)
    (line,) = commands(advice(links, Path("made").read_bytes()))
    exec(line, {})
    assert links("out-my links.csv") == LINKS


def test_an_array_becomes_a_trace():
    name = follow(advice(replayed, saved(lambda stream: np.save(stream, [2.0, 4.0, 6.0]))))
    assert delays(name, columns={"rtt": 1}, unit="ms") == [1, 2, 3]


@pytest.mark.parametrize(
    "content",
    [
        *(EDGES.to_json(orient=form) for form in ("records", "columns", "split", "values")),
        EDGES.to_json(orient="records", lines=True),
        EDGES.to_json(orient="records").encode("utf-16"),
        json.dumps(EDGES.to_dict("list")),
        json.dumps({"about": {"v": 1}, "it's $out": {"all": EDGES.to_dict("records")}}, indent=1),
        json.dumps({"0": [1], "1": [2], "2": [0]}),
        json.dumps(MATRIX.tolist()),
    ],
)
def test_json_is_converted(content):
    assert links(follow(advice(links, content))) == LINKS


def test_records_inside_records_become_rows():
    name = follow(advice(replayed, (CASES / "json-taken-for-table.json").read_bytes()))
    assert delays(name, unit="ms") == [10, 10.5, 10.5, 11, 11, 11, 11.5, 12, 12]


@pytest.mark.parametrize("content", ['{"a": 1, "b": {"c": 2}}', '[{"a": 1}, {"a"', "[" * 5000])
def test_json_without_a_table_gets_no_command(content):
    mend = advice(replayed, content)
    assert "as CSV" in mend and not commands(mend)


@pytest.mark.parametrize(
    ("content", "steps"),
    [
        ((CASES / "text-pickle-not-named.pkl").read_bytes(), [0, 1, 2]),
        (pickle.dumps(ring(3), 0), [0, 2]),
        (pickle.dumps(EDGES), [0, 3]),
        (pickle.dumps(nx.DiGraph(ring(3)), 1), [0, 4]),
    ],
    ids=["names and a matrix", "rows", "DataFrame", "graph"],
)
def test_a_pickle_is_converted(content, steps):
    lines = commands(advice(links, content))
    assert len(lines) == 5
    exec("\n".join(lines[step] for step in steps), {})
    (result,) = Path().glob("out.*")
    assert links(result.name) == LINKS


@pytest.mark.parametrize("keys", [{}, {"variable": "Problem.A"}, {"variable": "problem"}])
def test_a_matrix_is_taken_out_of_a_struct(keys):
    mend = advice(links, (CASES / "matrix-inside-mat-struct.mat").read_bytes(), **keys)
    found = links(follow(mend), variable="A")
    assert len(found) == 5 == len({link.partition(">")[0] for link in found})


def test_a_matrix_is_taken_out_of_cells_and_inner_structs():
    cells = np.array([None, None])
    cells[:] = ["a ring", {"A": sparse.csc_array(MATRIX)}]
    once = follow(advice(links, matlab(C=cells, n=3), variable="C{2}.A"))
    assert links(follow(advice(links, Path(once).read_bytes()))) == LINKS


def test_data_is_taken_out_of_a_struct_with_what_stands_beside_it():
    assert table(follow(advice(table, matlab(train={"X": ROWS}, y=CLASSES)))) == TABLE


@pytest.mark.parametrize("save", [matlab, npz])
@pytest.mark.parametrize(
    ("features", "labels"),
    [
        (ROWS.T, CLASSES),
        (ROWS, np.eye(2)[CLASSES]),
        (ROWS.T, np.eye(2)[CLASSES].T),
        (ROWS.reshape(4, 1, 2), CLASSES),
    ],
)
def test_arrays_are_rearranged(save, features, labels):
    assert table(follow(advice(table, save(X=features, y=labels)))) == TABLE


def test_samples_in_columns_are_transposed():
    keys = {"kind": "softmax", "variable": ["x_train", "y_train"]}
    content = (CASES / "samples-in-columns.mat").read_bytes()
    with pytest.raises(InputError, match=r"\(4, 30\).*\(3, 30\)\. Transpose"):
        data(content, **keys)
    rows, labels = table(follow(advice(table, content, **keys)), **keys)
    stored = scipy_io.loadmat(NAME, appendmat=False)
    assert rows == stored["x_train"].T.tolist() and len(set(labels)) == 3
    assert labels == stored["y_train"].argmax(axis=0).tolist()


@pytest.mark.parametrize("form", [np.array, sparse.coo_array])
def test_matrix_market_becomes_data(form):
    whole = form(np.column_stack([ROWS, CLASSES]))
    content = saved(lambda stream: scipy_io.mmwrite(stream, whole))
    assert table(follow(advice(table, content))) == TABLE


def test_features_and_labels_are_saved_as_advised():
    (line,) = commands(advice(table, npz(v=CLASSES)))
    exec(line, {"numpy": np, "path": "new.npz", "features": ROWS, "labels": CLASSES})
    assert table("new.npz") == TABLE


@pytest.mark.parametrize(
    ("content", "array"), [(npz(e=ring(3)), ring(3)), (b"\x93NUMPY damaged", MATRIX)], ids=["", ""]
)
def test_the_functions_that_a_refusal_names_save_a_network(content, array):
    functions = re.findall(r"numpy\.(\w+)", advice(links, content))
    assert functions
    for function in functions:
        with Path("new").open("wb") as stream:
            getattr(np, function)(stream, array)
        assert links("new") == LINKS
