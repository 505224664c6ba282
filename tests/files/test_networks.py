"""Networks, link tables and traces, in the forms that they come in."""

from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from helpers import events, only, ring, run, study, trial

from ddps_sim import InputError
from ddps_sim.files.traces.traces import read_trace

LINKS = {("a", "b"), ("b", "c"), ("c", "a"), ("a", "c")}


def network(content, name="net.txt", **keys):
    Path(name).write_bytes(content.encode() if isinstance(content, str) else content)
    return study(network={"file": name, **keys}).instance


def links(instance):
    graph = instance.topology.graph
    return [(graph.names[a], graph.names[b]) for a, b in graph.pairs]


def renamed(names):
    return {tuple(names["abc".index(end)] for end in link) for link in LINKS}


def latencies(instance):
    return dict(zip(links(instance), (law.value for law in instance.topology.latency), strict=True))


GML = """graph [ directed 1
  node [ id 0 label "a" ] node [ id 1 label "b" ] node [ id 2 label "c" ]
  edge [ source 0 target 1 ] edge [ source 0 target 1 ] edge [ source 1 target 2 ]
  edge [ source 2 target 0 ] edge [ source 0 target 2 ] ]"""
FORMS = {
    "named edges": ("a b\nb c\nc a\na c\n", "abc"),
    "a header": ("To;From\nb;a\nc;b\na;c\nc;a\n", "abc"),
    "SNAP": ("# Directed graph\n# FromNodeId\tToNodeId\n0\t1\n1\t2\n2\t0\n0\t2\n2\t2\n", "012"),
    "KONECT": ("% asym posweighted\n% 4 3 3\n1 2  0.5\n2 3  7\n3 1  1\n1 3  2\n", "123"),
    "write_edgelist": ("a b {}\nb c {'weight': 2, 'x': 1}\nc a {}\na c {}\n", "abc"),
    "savetxt": ("0.0e+00 1.0e+00\n1.0e+00 2.0e+00\n2.0e+00 0.0e+00\n0.0e+00 2.0e+00\n", "012"),
    "accents in UTF-16": ("Å,é\r\né,ñ\r\nñ,Å\r\nÅ,ñ\r\n".encode("utf-16"), "Åéñ"),
    "GML with a repeated edge": (GML, "abc"),
    "GML with accents": (GML.replace('"a"', '"é"').encode("cp1252"), "ébc"),
    "GraphML": ("\n".join(nx.generate_graphml(nx.DiGraph(sorted(LINKS)))), "abc"),
    "Matrix Market": (
        "%%MatrixMarket matrix coordinate pattern general\n3 3 4\n1 2\n2 3\n3 1\n1 3\n",
        "123",
    ),
    "named ends": ("time,dst_ip,src_ip\n1,b,a\n2,c,b\n3,a,c\n4,c,a\n", "abc"),
    "pandas": (",u,v\n0,0,1\n1,1,2\n2,2,0\n3,0,2\n", "012"),
    "R": ('"V1","V2"\n"a","b"\n"b","c"\n"c","a"\n"a","c"\n', "abc"),
    "tuples": (
        "(0, 0) (0, 1) {}\n(0, 1) (1, 1) {}\n(1, 1) (0, 0) {}\n(0, 0) (1, 1) {}\n",
        ["(0, 0)", "(0, 1)", "(1, 1)"],
    ),
    "a matrix from R": ('"","V1","V2","V3"\n"1",0,1,1\n"2",0,0,1\n"3",1,0,0\n', "123"),
    "a matrix of truths": (
        "# my small graph\nFalse True True\nFalse False True\nTrue False False\n",
        "012",
    ),
    "a bare matrix": ("0 1 1\n0 0 1\n1 0 0\n", "012"),
    "a matrix with labels": (",a,c,b\na,0,1,1\nb,0,1,0\nc,1,0,0\n", "abc"),
    "labels on top": ("a,b,c\n0,1,1\n0,0,1\n1,0,0\n", "abc"),
    "labels on the left": ("a,0,1,1\nb,0,0,1\nc,1,0,0\n", "abc"),
    "numbers for labels": (",1,2,3\n1,0,1,1\n2,0,0,1\n3,1,0,0\n", "123"),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_same_graph(form):
    content, names = FORMS[form]
    assert set(links(network(content))) == renamed(names)


def test_an_adjacency_list_is_known_by_its_name():
    assert set(links(network("a b c\nb c\nc a\n", "net.adjlist"))) == LINKS


def test_what_is_not_used_is_named():
    assert 'not using column 3 ("rssi")' in " ".join(network("src,dst,rssi\na,b,1\nb,a,2\n").notes)
    assert "Not read from the edges: loss" in " ".join(network("a b {'loss': 1}\nb a {}\n").notes)


def test_the_column_can_send():
    assert set(links(network("0 0 1\n1 0 0\n1 1 0\n", sender="column"))) == renamed("012")


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("% sym unweighted\n1 2\n2 3\n", {}),
        ("1 2\n2 3\n2 1\n", {"undirected": True}),
        ("%%MatrixMarket matrix coordinate real symmetric\n3 3 2\n2 1 4.5\n3 2 1\n", {}),
    ],
)
def test_an_undirected_edge_is_two_links(content, keys):
    assert sorted(map("".join, links(network(content, **keys)))) == ["12", "21", "23", "32"]


def test_repeated_labels_stay_apart_and_merges_are_reported():
    instance = network(GML.replace('"b"', '"a"'))
    assert instance.topology.graph.names == ("a #0", "a #1", "c")
    assert "Merged 1 repeated edge." in instance.notes


def test_coordinates_give_latency():
    graph = nx.Graph([("Quito", "Pole"), ("Pole", "Nowhere")])
    graph.nodes["Quito"].update(Longitude=-78.5, Latitude=0.0)
    graph.nodes["Pole"].update(Longitude=0.0, Latitude=90.0)
    instance = network("\n".join(nx.generate_graphml(graph)), latency="distance")
    assert latencies(instance)["Quito", "Pole"] == pytest.approx(10_007.5 / 200_000, rel=1e-4)
    assert "1 agent without coordinates" in " ".join(instance.notes)


def test_a_backbone_can_be_named():
    graph = study(
        network={"backbone": "topozoo/Abilene", "latency": "distance"}
    ).instance.topology.graph
    assert (graph.agents, graph.links) == (11, 28) and "Chicago" in graph.names


def test_the_largest_part_can_be_kept_and_agents_keep_their_names():
    with pytest.raises(InputError, match="agent d cannot reach agent a"):
        network("a b\nb c\nc a\nc d\n")
    keys = {"network": {"file": "net.txt", "component": "largest"}}
    cut = {"kind": "outage", "links": [["c", "a"]]}
    results = run(**keys, faults=[cut], protocol={"mode": "sync"})
    assert results["network"] == {"agents": 3, "links": 3}
    assert "agent a waits for agent c" in results.run(1)["summary"]


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ('{"a": [1, 2, 3]}\nsrc,dst,pdr,latency_ms\na,b,0.9,3\na,b,0.7,5\nb,a,1,10\n', {}),
        ("Sender;Receiver;Loss (%);RTT [ms]\na;b;20;8,0\nb;a;0;20\n", {}),
        ("src_host,dst_host,RTTms,sent,lost\na,b,8,5,1\nb,a,20,50,0\n", {}),
        (
            "src,dst,max_latency_s,link_latency_ms\n"
            + "a,b,1,4\n" * 4
            + "a,b,1,timeout\nb,a,1,10\n",
            {},
        ),
        ("from,to,loss,delay\na,b,20%,4 ms\nb,a,0,0.01s\n", {}),
        ("source,target,delivery ratio,latency\na,b,0.8,4000\nb,a,1,10000\n", {"unit": "us"}),
    ],
)
def test_a_link_table_is_a_network(content, keys):
    instance = network(content, **keys)
    assert latencies(instance) == {("a", "b"): 0.004, ("b", "a"): 0.01}
    assert dict(zip(links(instance), instance.topology.loss, strict=True)) == pytest.approx(
        {("a", "b"): 0.2, ("b", "a"): 0}
    )


def test_measured_loss_strikes_every_run_but_the_ideal():
    network("src,dst,pdr\na,b,0.6\nb,a,1\n")
    results = run(network={"file": "net.txt"}, rounds=2000)
    assert trial(results, "ideal")["messages"]["dropped"] == 0
    assert trial(results, "measured loss")["messages"]["dropped"] == pytest.approx(800, abs=70)
    assert results.run(1)["predicted_residual"] > 0


def test_a_round_trip_matrix_gives_latencies():
    matrix = "0\t0.02\t0\n0.04\t0\t0.1\n0.06\t0.1\t0\n"
    found = latencies(network(matrix, unit="s"))
    assert found == {
        ("0", "1"): 0.01,
        ("1", "0"): 0.02,
        ("1", "2"): 0.05,
        ("2", "0"): 0.03,
        ("2", "1"): 0.05,
    }
    on_a_ring = study(network={"edges": ring(3), "round_trips": "net.txt", "unit": "s"}).instance
    assert latencies(on_a_ring) == {link: found[link] for link in links(on_a_ring)}


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("0 2.5 3\n2 0 1\n1 4 0\n", "network.unit"),
        ("src,dst,latency\na,b,5\nb,a,5\n", "the times have no unit"),
        ("src,dst,loss\na,b,20\nb,a,0\n", "line 2.*percentages"),
        ("1,x,1\n0,0,1\n1,0,0\n", '"x" is not a finite number'),
        (",a,b,note\na,0,1,x\nb,1,0,y\n", "labels of a matrix"),
        ("a b\nb c\n", "not strongly connected"),
        ("a b\nb\nb a\n", "line 2: it has 1 cell where 2"),
        ("a b c\nb c\nc a\n", "adjlist"),
        ("1,2\n2,NA\n2,1\n", "line 2: a link needs a sender and a receiver"),
        ("when,here,there\n1,0,1\n2,1,0\n3,1,0\n4,0,1\n", "names no sender and receiver"),
        ("% bip unweighted\n1 1\n1 2\n2 1\n", "bipartite"),
        ("digraph G { a -> b }", "not supported.*GraphML"),
        ('{"nodes": [], "links": []}', "no agents"),
        ("graph [ node [ id 0 ", "not valid GML"),
        ("<graphml><graph>", "not valid GraphML"),
        (
            "%%MatrixMarket matrix coordinate pattern general\n1000000000 1000000000 1\n1 2\n",
            "past the limit",
        ),
    ],
)
def test_a_bad_network_is_refused_by_name(content, complaint):
    with pytest.raises(InputError, match=f"net.txt: .*{complaint}"):
        network(content)


TRACES = {
    "Linux": """PING host (192.0.2.1) 56(84) bytes of data.
[1700000000.1] 64 bytes from 192.0.2.1: icmp_seq=1 ttl=64 time=10.0 ms
64 bytes from 192.0.2.1: icmp_seq=3 ttl=64 time=30.0 ms
64 bytes from 192.0.2.1: icmp_seq=3 ttl=64 time=31.0 ms (DUP!)

--- host ping statistics ---
4 packets transmitted, 2 received, +1 duplicates, 50% packet loss, time 3004ms
rtt min/avg/max/mdev = 10.0/20.0/30.0/10.0 ms
""",
    "macOS": """PING host (192.0.2.1): 56 data bytes
64 bytes from 192.0.2.1: icmp_seq=0 ttl=64 time=10.000 ms
Request timeout for icmp_seq 1
Request timeout for icmp_seq 2
64 bytes from 192.0.2.1: icmp_seq=2 ttl=64 time=30.000 ms
Request timeout for icmp_seq 3
""",
    "Windows": """
Pinging 192.0.2.1 with 32 bytes of data:
Reply from 192.0.2.1: bytes=32 time=10ms TTL=64
Request timed out.
Reply from 192.0.2.1: bytes=32 time=30ms TTL=64
Reply from 192.0.2.9: Destination host unreachable.

Ping statistics for 192.0.2.1:
    Packets: Sent = 4, Received = 3, Lost = 1 (25% loss),
Approximate round trip times in milli-seconds:
    Minimum = 10ms, Maximum = 30ms, Average = 20ms
""",
    "German Windows": """Ping wird ausgeführt für 192.0.2.1 mit 32 Bytes Daten:
Antwort von 192.0.2.1: Bytes=32 Zeit=10ms TTL=64
Zeitüberschreitung der Anforderung.
Antwort von 192.0.2.1: Bytes=32 Zeit=30ms TTL=64
Zeitüberschreitung der Anforderung.
""",
    "Japanese Windows": "".join(
        f"応答: 時間 ={ms}ms TTL=64\n要求がタイムアウトしました。\n" for ms in (10, 30)
    ),
    "two logs with a prefix": "".join(
        f"12:00 PING h\n12:00 from h: icmp_seq=1 time={ms} ms\n12:00 2 packets transmitted\n"
        for ms in (10, 30)
    ),
    "CSV with gaps": "icmp_seq,rtt_ms,status\n1,10,Success\n3,30,Success\n4,0,TimedOut\n",
    "CSV of round trips": "seq,rtt_ms\n1,10\n2,\n3,30\n4,timeout\n",
    "CSV one way": "Latency (s);Lost\n0,005;0\n0;1\n0,015;0\n;1\n",
    "one column": "rtt_ms\n10\n\n30\nNA\n",
}


@pytest.mark.parametrize("form", TRACES)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_each_trace_gives_the_same_probes(form, encoding):
    Path("trace").write_bytes(TRACES[form].replace("\n", "\r\n").encode(encoding))
    np.testing.assert_allclose(read_trace(Path("trace"), None, []), [0.005, np.nan, 0.015, np.nan])


def test_a_log_of_nothing_but_loss_and_one_of_single_pings():
    Path("dead").write_text("PING h (192.0.2.1)\n\n3 packets transmitted, 0 received\n")
    np.testing.assert_array_equal(read_trace(Path("dead"), None, []), [np.nan] * 3)
    Path("single").write_text("64 bytes from h: icmp_seq=1 time=2 ms\n" * 3)
    assert read_trace(Path("single"), None, []).tolist() == [0.001] * 3


def test_a_trace_is_replayed_in_order_by_both_engines():
    Path("ping.log").write_text(TRACES["Linux"])
    fault = {"kind": "replay", "file": "ping.log"}
    seen = only(events([fault | {"offset": "none"}], rounds=5), "deliver", link=(0, 1))
    assert [(e.round, e.due - e.sent) for e in seen] == [(1, 10**7), (3, 2 * 10**7), (5, 10**7)]
    simpy, array = (run(faults=[fault], options={"engine": name}) for name in ("simpy", "array"))
    assert trial(simpy)["fingerprint"] == trial(array)["fingerprint"]
