"""The readers' rarer ways through a file."""

import io

import numpy as np
import pytest
from helpers import study
from readers import data, network, trace
from scipy import sparse
from transcripts import assert_on_record

from ddps_sim import InputError
from ddps_sim.core.limits import LIMITS
from ddps_sim.files.tables.roles import looks_measured

CYCLE = "a b\nb c\nc a\n"
TABLE = "u,v,label\n1,2,1\n3,4,-1\n5,6,1\n"
BAD_FILES = [
    (network, CYCLE, {"separator": "ab"}),
    (network, CYCLE, {"encoding": "klingon"}),
    (network, CYCLE, {"variable": [1]}),
    (network, b"a b\nb \xff\n", {"encoding": "utf-8"}),
    (network, "from,to\n", {}),
    (network, "p,p,q\na,b,c\nb,a,c\n", {"columns": {"sender": "p", "receiver": "q"}}),
    (network, CYCLE, {"columns": {"sender": 1, "receiver": 7}}),
    (network, "p,q\na,b\nb,a\n", {"columns": {"sender": "p"}}),
    (network, "p,q\na,b\nb,a\n", {"columns": {"sender": "p", "receiver": "p"}}),
    (network, "from,to,latency_ms\na,b,1\nb,a,1e30\n", {}),
    (network, ",a,a,b\na,0,1,1\na,1,0,1\nb,1,1,0\n", {}),
    (network, "%%MatrixMarket matrix coordinate pattern general\n2 3 1\n1 2\n", {}),
    (network, '<!DOCTYPE g [<!ENTITY a "b">]><graphml><graph/></graphml>', {}),
    (network, "<graphml><graph/><graph/></graphml>", {}),
    (network, "*Vertices 2\n*Arcs\n1 2\n2 1\n*Partition x\n1\n", {}),
    (data, "u,v,label\n1,,1\n3,,-1\n5,,1\n", {"missing": "drop"}),
    (data, TABLE, {"ignore": ["u", "v"]}),
    (data, "1 1:2 1:3\n-1 2:1\n1 1:1\n", {}),
    (data, "@relation r\n@attribute u numeric\n@data\n", {}),
    (data, '{"columns": ["u", "y"], "data": [[1, 1], [2, -1], [3, 1]]}', {}),
    (data, 'u,y\n"1.200",1\n"2.5",-1\n3,1\n"1.200.300",1\n', {}),
    (data, "u;y\n1,200;1\n2,5;-1\n3;1\n1,200,300;1\n", {}),
    (trace, "seq,rtt_ms\n1,5\n1.5,6\n2,7\n", {}),
    (trace, "host,rtt_ms\na,5\nb,6\n", {"host": "c"}),
    (trace, "host,rtt_ms\na,5\n,7\nb,6\n", {"host": "a"}),
]


def test_each_bad_file_gets_the_refusal_on_record():
    lines = []
    for read, content, keys in BAD_FILES:
        with pytest.raises(InputError) as refused:
            read(content, **keys)
        lines += ["", f"{content!r} {keys}", str(refused.value)]
    assert_on_record("refusals_of_files", lines)


@pytest.mark.parametrize(
    ("content", "undirected", "merged"),
    [
        (CYCLE + "a b\n", False, "1 repeated edge."),
        (CYCLE + "a b\n", True, "1 repeated edge."),
        (CYCLE + "b a\nc b\n", True, "2 repeated edges."),
    ],
)
def test_a_repeated_edge_is_counted_once_however_many_links_it_has(content, undirected, merged):
    assert f"Merged {merged}" in network(content, undirected=undirected)[1]


@pytest.mark.parametrize(
    ("header", "label"), [("y,u,v", 0), ("y,x,v", 2), ("u,y,v", 1), ("x,u,v", 2), ("x,class,y", 1)]
)
def test_y_is_the_label_unless_it_is_a_coordinate(header, label):
    table = np.array([[1, 2, 3], [4, 5, 7], [8, 9, 6]])
    content = header + "".join(f"\n{a},{b},{c}" for a, b, c in table)
    assert data(content, kind="least-squares")[1] == table[:, label].tolist()


def test_sparse_arrays_may_have_more_features_than_dense_ones(monkeypatch):
    monkeypatch.setitem(LIMITS, "features", 5)
    rows = np.eye(6)
    problem = {"kind": "least-squares", "data": (sparse.csr_array(rows), np.ones(6))}
    assert study(network={"agents": 3}, problem=problem).instance.objective.features == 6
    with pytest.raises(InputError, match="6 features is past the limit of 5"):
        study(network={"agents": 3}, problem=problem | {"data": (rows, np.ones(6))})


@pytest.mark.parametrize(
    ("name", "start", "line", "keys"),
    [
        ("file", "tag,p,q\n", "x,{},{}\n", {"columns": {"sender": "p", "receiver": "q"}}),
        ("file.adjlist", "", "{} {}\n", {}),
    ],
)
def test_links_are_counted_before_the_file_is_read(name, start, line, keys, monkeypatch):
    monkeypatch.setitem(LIMITS, "links", 50)
    monkeypatch.setitem(LIMITS, "agents", 200)
    content = start + "".join(line.format(a, b) for a in range(40) for b in range(40))
    monkeypatch.setattr("ddps_sim.files.networks.sizes.ROWS_PER_LINK", 100)
    with pytest.raises(InputError, match="it is past the limit of 50 links"):
        network(content, name, **keys)


def test_a_folder_is_not_a_file():
    with pytest.raises(InputError, match="is a folder"):
        study(network={"file": "."})


def test_a_key_that_does_not_apply_is_mentioned():
    assert "network.variable does not apply" in network(CYCLE, variable="A")[1]
    np.save(matrix := io.BytesIO(), 1 - np.eye(3))
    assert "network.lines does not apply" in network(matrix.getvalue(), lines="1-2")[1]


def test_links_are_counted_against_their_limit_without_self_loops(monkeypatch):
    monkeypatch.setitem(LIMITS, "links", 3)
    assert len(network(CYCLE + "a a\nb b\nc c\nd d\n", component="largest")[0]) == 3
    with pytest.raises(InputError, match="links") as refused:
        network(CYCLE + "a c\n")
    assert refused.value.file


def test_a_line_on_top_may_count_the_features_without_the_label():
    rows, _ = data("3 2\n1 2 1\n3 4 -1\n5 6 1\n")
    assert rows == [[1, 2], [3, 4], [5, 6]]


def test_a_list_of_plain_values_does_not_hide_the_rows_of_a_json_file():
    runs = '[{"tags": [1], "rows": [{"from": "a", "to": "b"}, {"from": "b", "to": "a"}]}]'
    with pytest.raises(InputError, match=r"json_normalize.*rows"):
        network(runs, "runs.json")


def test_a_unit_marks_a_measurement_only_after_a_name():
    assert looks_measured("wait us") and not looks_measured("us state")


def test_a_ping_with_no_unit_is_refused_at_its_own_line():
    replies = [f"64 bytes from 10.0.0.1: icmp_seq={at} ttl=64 time=2.5" for at in (1, 2, 3)]
    with pytest.raises(InputError, match="line 2: the times have no unit"):
        trace("\n".join(["PING 10.0.0.1 (10.0.0.1) 56(84) bytes of data.", *replies]))


def test_the_names_that_are_given_tell_the_header_from_a_title_as_wide():
    delays, _ = trace(
        "Messung,Montag\nWer,Dauer\nnah,4\nnah,6", columns={"rtt": "Dauer"}, unit="ms"
    )
    assert delays.tolist() == pytest.approx([2, 3])


@pytest.mark.parametrize(
    ("probes", "unit", "one_way"),
    [
        (["time=1.2e-02", "time=9.5e-03", "time=0.011"], "s", [6, 4.75, 5.5]),
        (["time=10,status=ok", "time=1000,status=timeout", "time=12"], "ms", [5, np.nan, 6]),
        (["rtt=30", "msg=timeout", "rtt=36"], "ms", [15, np.nan, 18]),
        (["time=900 us", "time=1.2 ms", "time=800 us"], None, [0.45, 0.6, 0.4]),
    ],
)
def test_the_whole_of_a_probe_s_line_is_read(probes, unit, one_way):
    lines = [f"icmp_seq={number} {probe}" for number, probe in enumerate(probes, start=1)]
    delays, _ = trace("\n".join(lines), unit=unit)
    np.testing.assert_allclose(delays, one_way)


@pytest.mark.parametrize(
    ("time", "words"),
    [("12:00:01", "time of day"), ("2024-05-01T12:00", "a date"), ("9999", "mean no answer")],
)
def test_a_time_that_may_be_no_round_trip_is_refused(time, words):
    with pytest.raises(InputError, match=f"line 2: .*{words}"):
        trace(f"seq=1 time=10\nseq=2 time={time}\nseq=3 time=11", unit="ms")
