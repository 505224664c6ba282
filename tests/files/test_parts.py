"""The keys `lines` and `variable`, and the refusals that lead to them."""

import gzip
import re
import struct
import tomllib
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from helpers import ring, run, study
from readers import LOST, data, network, trace, written
from scipy import io as scipy_io
from scipy import sparse

from ddps_sim import InputError
from ddps_sim.faults.replay import Replay

ABOVE = "1 2 3 4 5 6 7\n" * 12_000  # more than is looked at to tell a format
CYCLE = nx.DiGraph(ring(3))
A = np.array([[0.5, 0, 0.5], [0.25, 0.75, 0], [0, 0.125, 0.875]])


@pytest.mark.parametrize(
    "content",
    [
        "0 1\n1 2\n2 0",
        "0 1 0\n0 0 1\n1 0 0",
        "\n".join(nx.generate_gml(CYCLE)),
        '<?xml version="1.0"?>\n' + "\n".join(nx.generate_graphml(CYCLE)),
        "\n".join(nx.generate_pajek(nx.relabel_nodes(CYCLE, str))),
    ],
    ids=["edges", "matrix", "GML", "GraphML", "Pajek"],
)
def test_lines_choose_a_network(content):
    lines = f"12001-{12_001 + content.count(chr(10))}"
    assert set(network(f"{ABOVE}{content}\n9 9 9", lines=lines)[0]) == {"0>1", "1>2", "2>0"}


def test_lines_choose_probes_and_rows():
    np.testing.assert_allclose(trace("7\n\nrtt_ms\n2\n\n4\n9\n", lines="3-6")[0], [1, LOST, 2])
    rows = ([[1], [2], [3]], [-1, 1, 1])
    assert data(ABOVE + "1,0\n2,1\n3,1\n", lines="12001-") == rows
    assert data("0 1:1\n1 1:2\n1 1:3\nend", lines="-3") == rows


def test_lines_keep_their_numbers():
    with pytest.raises(InputError, match=r'line 5.*"x"'):
        data("9\n9\n1,0\n2,1\nx,1\n4,1\n", lines="3-")
    with pytest.raises(InputError, match=r"only 2 lines, but network\.lines starts at 3"):
        network("a b\nb a\n", lines="3-")


@pytest.mark.parametrize("lines", ["", "0-4", "9-3", "a", "1-2-3", 4, [1, 2]])
def test_a_bad_range_is_refused(lines):
    with pytest.raises(InputError, match=r"lines: .*not a range of lines"):
        network("a b\nb a\n", lines=lines)


def test_a_subclass_may_declare_the_keys_anew():
    class Own(Replay):
        lines: int = 0
        separator: str = ""
        encoding: str = ""

    own = Own(file="", lines=3, separator="wide", encoding="one-hot")
    assert (own.lines, own.separator, own.encoding) == (3, "wide", "one-hot")


def saved(name, **arrays):
    if name.endswith(".mat"):
        scipy_io.savemat(name, arrays, do_compression=True)
    else:
        np.savez_compressed(name, **arrays)
    return Path(name).read_bytes()


@pytest.mark.parametrize("name", ["w.mat", "w.npz"])
def test_variable_chooses_a_matrix(name):
    content = saved(name, Adj=A.T > 0, A=A, a=np.eye(3), RTT=np.full((3, 3), 8), v=np.ones((1, 3)))
    assert set(network(content, variable="adj")[0]) == {"0>1", "1>2", "2>0"}
    with pytest.raises(InputError, match=r'network\.variable to one of "Adj", "A", "a" and "RTT"'):
        network(content)
    with pytest.raises(InputError, match=r'no array "W", but holds Adj \(3 by 3\)'):
        network(content, variable="W")
    with pytest.raises(InputError, match=r"v \(1 by 3\) is not a square"):
        network(content, variable="v")
    with pytest.raises(InputError, match=f'pull = {{ file = "{name}", variable'):
        study(network={"edges": ring(3), "weights": {"pull": name}})

    keys = {"file": name, "variable": "Adj", "unit": "ms"}
    keys |= {"format": "adjacency", "round_trips": {"file": name, "variable": "RTT"}}
    for weights in ({"pull": {"file": name, "variable": "A"}}, {"pull": name, "variable": "A"}):
        topology = study(network=keys | {"weights": weights}).instance.topology
        assert sorted(topology.graph.pull) == [0.125, 0.25, 0.5]
        assert [law.value for law in topology.latency] == [0.004] * 3


def test_a_file_of_weights_has_keys_of_its_own_and_the_results_keep_them():
    written("9\n" + "\n".join(":".join(map(str, row)) for row in A) + "\n9\n", "a.txt")
    written("x\n0 2 2\n2 0 2\n2 2 0\n", "rtt.txt")
    keys = {
        "file": written("title\nmore\n0 1\n1 2\n2 0\n"),
        "lines": "3-",
        "weights": {"pull": {"file": "a.txt", "lines": "2-4"}, "separator": ":"},
        "round_trips": {"file": "rtt.txt", "lines": "2-", "unit": "ms"},
    }
    kept = run(network=keys)["scenario"]["network"]
    assert (kept["weights"], kept["round_trips"]) == (keys["weights"], keys["round_trips"])
    with pytest.raises(InputError, match=r'weights\.pull: there is no key "line"'):
        study(network=keys | {"weights": {"pull": {"file": "a.txt", "line": "2-"}}})


@pytest.mark.parametrize("name", ["d.mat", "d.npz"])
def test_variable_chooses_features_and_labels(name):
    rows, labels = np.arange(6.0).reshape(3, 2), np.array([0, 1, 1])
    content = saved(name, Xtrain=rows, b=labels, Both=np.column_stack([rows, labels]))
    for keys in (
        {"variable": ["Xtrain", "b"]},
        {"variable": "Xtrain", "label": "b"},
        {"variable": "Both", "label": 3},
    ):
        assert data(content, **keys) == (rows.tolist(), [-1, 1, 1])
    with pytest.raises(InputError, match=r"Xtrain \(3 by 2\).*problem\.variable"):
        data(content)
    with pytest.raises(InputError, match=r'problem\.label = "b"'):
        data(content, variable="Xtrain")


def test_a_sparse_matrix_is_read_from_either_kind_of_file():
    sparse.save_npz("a.npz", sparse.coo_array(A.T))
    for content in (Path("a.npz").read_bytes(), saved("a.mat", A=sparse.csc_array(A.T))):
        assert len(network(gzip.compress(content), format="adjacency")[0]) == 3


BRANCH = "\t{}\t{}\t0.01\t0.1\t0\t0\t0\t0\t0\t0\t1\t-360\t360;\n"
MATPOWER = (
    "function mpc = case3\nmpc.bus = [\n\t1\t1\t10;\n];\n\nmpc.branch = [\n{}];\nmpc.x = 1;\n"
)
REPETITA = "NODES 3\nlabel x y\na 0 0\nb 0 0\nc 0 0\n\nEDGES 3\nlabel src dest weight bw delay\n"
BRITE = "Topology: ( 3 Nodes, 2 Edges )\n\nNodes: (3)\n0 1 1\n1 2 2\n2 3 3\n\nEdges: (2):\n"


@pytest.mark.parametrize(
    ("name", "content", "links"),
    [
        ("MATPOWER", MATPOWER.format(BRANCH.format(1, 2) + BRANCH.format(2, 3)), "12 21 23 32"),
        ("REPETITA", REPETITA + "L0 0 1 9 9 3\nL1 1 2 9 9 4\nL2 2 0 9 9 5\n", "01 12 20"),
        ("BRITE", BRITE + "0 0 1 5.5 0.1 10 E_RT U\n1 1 2 5.5 0.1 10 E_RT U\n", "01 10 12 21"),
        ("TGF", "1 a\n2 b\n#\n1 2\n2 1\n", "12 21"),
    ],
    ids=lambda value: value[:9],
)
def test_the_keys_that_a_refusal_gives_read_the_file(name, content, links):
    with pytest.raises(InputError, match=name) as refusal:
        network(content)
    settings = re.findall(r'network\.(\w+ = (?:".*?"|\{.*?\}|true))', refusal.value.mend)
    found, _ = network(content, **tomllib.loads("\n".join(settings)))
    assert {link.replace(">", "") for link in found} == set(links.split())
    with pytest.raises(InputError) as refusal:
        network(content, undirected=True)
    assert "undirected" not in refusal.value.mend


def test_the_way_to_convert_idx_works():
    images = written(
        struct.pack(">4I", 0x803, 3, 1, 2) + bytes([200, 201, 202, 203, 204, 205]), "x"
    )
    labels = written(struct.pack(">2I", 0x801, 3) + bytes([0, 1, 1]), "y")
    with pytest.raises(InputError, match="IDX") as refusal:
        data(gzip.compress(Path(images).read_bytes()))
    code = re.search(r"y = numpy.*y=y\)", refusal.value.mend)[0]
    exec(code, {"numpy": np, "IMAGES": images, "LABELS": labels})
    assert data(Path("out.npz").read_bytes()) == ([[200, 201], [202, 203], [204, 205]], [-1, 1, 1])


@pytest.mark.parametrize(
    ("content", "key", "value"),
    [
        ("from,to\na,b\nb,c\nd,e\n", "undirected", True),
        ("0 1\n1 2\n2\n2 0\n", "separator", "blank"),
        ("0 1\n1 2\n2\n2 0\n", "lines", "1-4"),
    ],
)
def test_a_key_is_advised_only_while_it_is_unset(content, key, value):
    for keys in ({}, {key: value}):
        with pytest.raises(InputError) as refusal:
            network(content, **keys)
        assert (f"network.{key}" in refusal.value.mend) == (not keys)
