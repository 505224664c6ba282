"""What the readers infer, what they refuse to guess, and the keys that settle it."""

import bz2
import gzip
import io
import lzma
import pickle
import subprocess
import sys
import tarfile
import zipfile

import networkx as nx
import numpy as np
import pytest
from helpers import ring, study
from readers import LOST, data, network, trace, written
from scipy import io as scipy_io
from scipy import sparse

from ddps_sim import InputError
from ddps_sim.core.limits import LIMITS


def archive(**members):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as packed:
        for name, content in members.items():
            packed.writestr(name, content)
    return stream.getvalue()


RING, BOTH_WAYS = "0>1 1>2 2>0", {"undirected": True}
HEARD = "0 1 0.4\n1 2 0.5\n2 0 0.6\n0 2 0.000\n"
PAJEK = '*Vertices 3\n1 "a"\n2 "b"\n3 "c"\n'


@pytest.mark.parametrize(
    ("content", "keys", "links", "note"),
    [
        ("3 3\n0 1\n1 2\n2 0\n", {}, RING, "header = false"),
        ("3 3 3\n0 1 5\n1 2 5\n2 0 5\n", {"format": "edges"}, RING, "the table's size"),
        ("3\n3\n0 1\n1 2\n2 0\n", {}, RING, "gives its size"),
        ("3\n0 1 0\n0 0 1\n1 0 0\n", {}, RING, "gives its size"),
        ("3 2\n2 1\n1 3\n", {}, "3>2 2>1 1>3", "header = true"),
        ("3 2\n2 1\n1 3\n", {"header": True, "format": "edges"} | BOTH_WAYS, "2>1 1>2 1>3 3>1", ""),
        ("3 3\n0 5.5 1\n1 7.5 2\n2 9.5 3\n0 1\n1 2\n2 0\n", {}, RING, "list agents"),
        ("0 0 1 0\n1 0 0 1\n2 1 0 0\n", {}, RING, "adjacency"),
        ("0 1 # first\n1 2\n2 0 # last, at last\n", {}, RING, ""),
        ("0\t\t1\n1\t\t2\n2\t\t0\n2\t\t0\n", {}, RING, ""),
        ("0:1\n1:2\n2:0\n", {"separator": ":"}, RING, ""),
        ("here,there\na,b\nb,a\n", {}, "a>b b>a", '"here"'),
        ("src,dst\na,b\nsrc,dst\nb,a\n", {}, "a>b b>a", "1 repeat of the header"),
        ("| src | dst |\n|---|---|\n| a | b |\n| b | a |\n", {}, "a>b b>a", ""),
        ("0 -> 1\n1 -> 2\n2 -> 0\n2 -> 0\n", {}, RING, ""),
        ("1 3\n2 4\n1 2\n", BOTH_WAYS, "1>3 3>1 2>4 4>2 1>2 2>1", ""),
        ("i j\nj k\nk i\n", {}, "i>j j>k k>i", ""),
        ("a b\nb 1\n1 a\n", {}, "a>b b>1 1>a", ""),
        ("1.1 1.10\n1.10 1.0\n1.0 1\n1 1.1\n", {}, "1.1>1.10 1.10>1.0 1.0>1 1>1.1", ""),
        ("0.0,1\n1.0,2\n2.0,0\n", {}, RING, ""),
        ("n,to_pier,from_pier\n1,b,a\n2,c,b\n3,a,c\n", {}, "a>b b>c c>a", ""),
        ("7 b a\n7 c b\n7 a c\n", {"columns": {"sender": 3, "receiver": 2}}, "a>b b>c c>a", ""),
        ("src,dst,server\na,b,x\nb,a,x\nb,c,y\n", {"host": "x"}, "a>b b>a", ""),
        ("0 5 inf\ninf 0 5\n5 inf 0\n", {"unit": "ms"}, RING, ""),
        ("0 5 9999\n9999 0 5\n5 9999 0\n", {"unit": "ms"}, RING, "9999 is no link"),
        ("1 -1 0\n0 1 -1\n-1 0 1\n", {"format": "adjacency"}, RING, ""),
        (
            "src,dst,rtt_ms\na,b,2\nb,a,2\nb,c,2\nc,a,2\na,c,-1\n",
            {},
            "a>b b>a b>c c>a",
            "nothing arrives",
        ),
        (PAJEK + "*Arcs\n2 3\n3 1 2.5\n*Edges\n1 2\n", {}, "a>b b>a b>c c>a", "Pajek"),
        (PAJEK + "*Matrix\n0 1 1\n0 0 1\n1 0 0\n", {}, "a>b a>c b>c c>a", "Pajek"),
        ("3 3 4\n1 1\n1 2\n2 3\n3 1", {}, "1>2 2>3 3>1", "gives its size"),
        ("gain\t0\t1\t-62.5\ngain\t1\t2\t-64\ngain\t2\t0\t-66\n", {}, RING, "from column 2"),
        ("e a b\ne b c\ne c a\ne a c\n", {}, "a>b b>c c>a a>c", "from column 2"),
        ("0 1 5\n0 2 7\n", BOTH_WAYS, "0>1 1>0 0>2 2>0", 'Every link starts at "0"'),
        (HEARD, {}, RING + " 0>2", "columns = { delivery = 3 }"),
        (HEARD, {"columns": {"delivery": 3}}, RING, "nothing arrives"),
        ("*vertices 3\n*arcslist\n1 2 3\n2 3\n3 1\n", {}, "1>2 1>3 2>3 3>1", "Pajek"),
        (
            '{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 0, "target": 1}]}',
            {},
            "a>b b>a",
            "JSON",
        ),
    ],
)
def test_a_network_is_read(content, keys, links, note):
    found, notes = network(content, **keys)
    assert set(found) == set(links.split()) and note in notes


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("7\n0 1\n1 2\n2 0\n", "line 1: it has 1 cell where 2"),
        ("0 1 5\n1 2\n2 3\n3 0\n", "line 1: it has 3 cells where 2"),
        ("src,dst,latency_ms\na,b,1,5\nb,a,2,5\n", "line 1: it has 3 cells where 4"),
        ('a,b\nb,"c\nc,a\n', "line 2: a quotation mark is never closed"),
        ("0 55 7\n1 66 8\n2 77 9\n0 1 4\n1 2 4\n", "line 1: .*could be links, or list the agents"),
        ("0 1 -1 0 0\n" * 5, "-1 could be a weight or mean that there is no link.*format"),
        ("src,dst,rtt_ms,status\na,b,1,ok\nb,a,0,kaputt\n", "line 3.*kaputt.*network.answered"),
        ("tx_power,rx_power,n\n1,2,3\n", "names no sender.*network.columns"),
        (PAJEK + "*Arcs\n1 4\n", "does not join two vertices"),
        ('{"nodes": [{"id": "a"}], "links": [{"source": 0, "target": 1}]}', "not the ids"),
        ('{"nodes": [' * 3000, "not valid node-link JSON"),
        ("26 0 1\n26 1 2\n26 2 0\n26 0 2\n", "tag or an agent.*sender = 2, receiver = 3"),
        (",a,b\na,0,8 ms\nb,8,0\n", "line 3.*no unit.*network.unit"),
        (bytes(range(256)), "not text"),
        ("p edge 2 1\ne 1 2\n", "DIMACS.*awk"),
        ("1 a\n2 b\n#\n1 2\n", "TGF"),
        ("4 4\n2 4\n1 3\n2 4\n1 3\n", "METIS.*adjlist"),
        ("digraph {\ngraph [rankdir=LR]\na -> b }", "Graphviz DOT.*gv2gml"),
        (",a,b\na,0,1\nb,0,0\nc,1,0\n", "labels of a matrix, but 3 rows"),
        ("%%MatrixMarket matrix array real general\n0 0\n1\n", "no agents"),
        ("May a b\nJune b a\n", "could start in column 1 or column 2.*columns"),
        ("DL n=2\ndata:\n0 1\n1 0\n", "UCINET"),
        ("<!DOCTYPE html><html>", "web page"),
        ("[[0, 1], [1, 0]]", "JSON of another kind.*pandas"),
        (pickle.dumps([(0, 1)]), "pickle"),
        (b"MATLAB 7.3 MAT-file", "-v7"),
        (archive(**{"[Content_Types].xml": "", "xl/a.xml": ""}), "spreadsheet.*CSV"),
        (archive(a="0 1", b="1 0"), "zip archive of 2 files"),
        (gzip.compress(tarfile.TarInfo("edges").tobuf()), "tar archive"),
        (gzip.compress(b"0 1\n1 0\n")[:-6], "not a whole"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",  # gzip stamps the time on its bytes
)
def test_a_network_is_refused(content, complaint):
    with pytest.raises(InputError, match=f"file: .*{complaint}"):
        network(content)


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lzma.compress, lambda raw: archive(a=raw)]
)
def test_the_limit_holds_for_the_unpacked_file(pack, monkeypatch):
    monkeypatch.setitem(LIMITS, "bytes in a file", 1000)
    assert len(network(pack(b"a b\nb a\n" * 125))[0]) == 2
    with pytest.raises(InputError, match="past the limit of 1,000"):
        network(pack(b"a b\nb a\n" * 126))


def test_a_packed_adjacency_list_is_known_by_its_inner_name():
    assert len(network(gzip.compress(b"a b c\nb c\nc a\n"), "net.adjlist.gz")[0]) == 4


@pytest.mark.parametrize(
    "heading", ["delay_jitter_ms", "max_rtt_ms", "path_loss_db", "loss_per_km"]
)
def test_a_word_in_a_longer_name_is_reported_and_not_read(heading):
    found, notes = network(f"src,dst,k,l,m,n,o,{heading}\na,b,,,,,,1\nb,a,,,,,,1\n")
    assert found["a>b"] == {} and f'"{heading}") should be read' in notes


@pytest.mark.parametrize("keys", [{}, {"unit": "us"}])
def test_the_cells_of_a_matrix_may_have_units(keys):
    found, _ = network(",x,y,z\nx,-,8 ms,0.02 s\ny,8ms,-,5 ms\nz,0.02 s,5 ms,0\n", **keys)
    times = [found[link]["latency"] for link in ("x>y", "x>z", "z>y")]
    assert len(found) == 6 and times == pytest.approx([0.004, 0.01, 0.0025])


def test_roles_can_be_given_and_taken_away():
    content = "src,dst,ping_ms,out,back\na,b,8,10,9\nb,a,8,10,9\n"
    assert network(content)[0]["a>b"] == {"latency": 0.004}
    assert network(content, times="one-way")[0]["a>b"] == {"latency": 0.008}
    counts = {"columns": {"sent": "out", "delivery": "back"}, "ignore": ["ping_ms"]}
    assert network(content, **counts)[0]["a>b"] == pytest.approx({"loss": 0.1})


def test_edges_carry_figures_or_say_why_not():
    graph = nx.Graph([("a", "b", {"delay": 3.0, "weight": 8.0})])
    text = "\n".join(nx.generate_graphml(graph))
    found, notes = network(text)
    assert found["a>b"] == {} and "delay, as the times have no unit. Set network.unit" in notes
    assert network(text, unit="ms")[0]["b>a"] == {"latency": 0.003}
    assert network(text, unit="ms", columns={"rtt": "weight"})[0]["b>a"] == {"latency": 0.004}
    assert study(network={"graph": graph, "unit": "ms"}).instance.topology.latency[0].value == 0.003
    assert graph.edges["a", "b"] == {"delay": 3.0, "weight": 8.0}


def test_the_keys_hold_for_round_trips_and_weights_too():
    pull = np.array([[0.5, 0, 0.5], [0.25, 0.75, 0], [0, 0.125, 0.875]])
    np.save("a.npy", pull)
    scipy_io.savemat("a.mat", {"A": sparse.csc_array(pull)})
    scipy_io.mmwrite("a.mtx", sparse.coo_array(pull))
    written("\n".join(":".join(map(str, row)) for row in pull), "a.txt")
    times = {"round_trips": written("0;1.000;9\n9;0;1.000\n1.000;9;0\n"), "unit": "us"}
    for name in ("a.npy", "a.mat", "a.mtx", "a.txt"):
        keys = {"weights": {"pull": name, "separator": ":"}, "decimal": ",", "times": "one-way"}
        topology = study(network={"edges": ring(3), **times, **keys}).instance.topology
        assert sorted(topology.graph.pull) == [0.125, 0.25, 0.5]
        assert [law.value for law in topology.latency] == [0.001] * 3


def linux(host, *numbers, summary=""):
    replies = "".join(
        f"64 bytes from {host}: icmp_seq={n} ttl=9 time={2 * n} ms\n" for n in numbers
    )
    return f"PING {host} ({host}) 56(84) bytes of data.\n{replies}{summary}"


HPING = "len=28 ip=192.0.2.1 ttl=64 id={} icmp_seq={} rtt=6.0 ms\n"
DEAD = "6 packets transmitted, 0 packets received, 100.0% packet loss\n"
TIMES = "round-trip min/avg/max/stddev = 4.1/4.5/5.0/0.2 ms\n"
WINDOWS = "Pinging h with 32 bytes of data:\nReply from h: bytes=32 time=4ms TTL=9\n"


@pytest.mark.parametrize(
    ("content", "keys", "delays", "note"),
    [
        ("seq,rtt_ms\n4,8\n1,2\n2,4\n", {}, [1, 2, LOST, 4], "order"),
        ("seq,rtt_ms\n1,2\n2,4\n2,90\n3,6\n", {}, [1, 2, 3], "1 duplicate"),
        ("seq,rtt_ms\n1,2\n2,4\n1,6\n2,8\n", {}, [1, 2, 3, 4], "starts again"),
        ("seq,rtt_ms\n65535,2\n1,6\n0,4\n", {}, [1, 2, 3], ""),
        ("rtt_ms\n2\n-1\n65535\n<1\n", {}, [1, LOST, LOST, 0.25], "-1 and 65535 as no answer"),
        ("rtt_ms\n20\n0\n", {}, [10, LOST], "taking 0 as no answer"),
        ("rtt_ms\n2\n0\n", {}, [1, 0], ""),
        ("at,seq,rtt_ms\nx,1,2\ny,2,4\nTotal,3,6\n", {}, [1, 2], 'skipped line 4, "Total"'),
        ("At,Rtt Ms,Host,Status\n" + "2024-03-01 10:00,2,h,ok\n" * 2, {}, [1, 1], ""),
        ("rtt_ms\n2,5\n\n4\n", {}, [1.25, LOST, 2], ""),
        ("2\ntimeout\n4\n", {"columns": {"latency": 1}, "unit": "ms"}, [2, LOST, 4], ""),
        ("rtt_ms,status\n2,0\n9,1\n", {"answered": [0]}, [1, LOST], ""),
        ("rtt_ms,status\n2,200\n,504\n", {}, [1, LOST], ""),
        ("Settings: interval=100ms\nrtt_ms,ttl\n2,9\n4,9\n", {}, [1, 2], "not using column 2"),
        (linux("h", 2, 1), {"times": "one-way"}, [2, 4], "no summary"),
        (linux("h", 1) + "oops\n", {}, [1], "skipped 1 other line: 3"),
        (linux("h", 1) + linux("g", 2), {"host": "G"}, [LOST, 2], "only the probes of G"),
        (linux("h") + linux("g", 2) + linux("h", 1).partition("\n")[2], {"host": "h"}, [1], ""),
        (
            linux("h", 8, 9).partition("\n")[2] + "9 packets transmitted, 9 received",
            {},
            [8, 9],
            "a part",
        ),
        ("gateway : 2.00 4.00 - 6.00\n", {}, [1, 2, LOST, 3], ""),
        ("near : 2 4\nfar  : - 80\n", {"host": "far"}, [LOST, 40], ""),
        (HPING.format(7, 0) + HPING.format(8, 2), {}, [3, LOST, 3], ""),
        ("HPING h (eth0 192.0.2.1): icmp mode set\n" + HPING.format(7, 1), {}, [LOST, 3], ""),
        (WINDOWS + "Packets: Sent = 1, Received = 1, Lost = 0\nDone.\n", {}, [2], "agrees"),
    ],
)
def test_a_trace_is_read(content, keys, delays, note):
    found, notes = trace(content, **keys)
    np.testing.assert_allclose(found, delays)
    assert note in notes


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        (linux("h", 1, 2, summary="3 paquets transmis, 3 reçus, 0% perte"), "line 4: .*3 and 2"),
        (linux("h", 1, 5, summary="2 packets transmitted, 2 received"), "2 sent.*show 5"),
        (WINDOWS + "Pakete: Gesendet = 4, Empfangen = 4, Verloren = 0\n", "4 sent.*show 1"),
        (linux("h", 1) + linux("g", 1), 'host to one of "h" and "g"'),
        (f"near\n{TIMES}down\n{DEAD}", "only summaries"),
        (f"down\n{DEAD}far\n{TIMES}", "only summaries"),
        (
            linux("h", 1, summary="1 packets transmitted, 1 received\n--- g ping statistics ---\n")
            + DEAD,
            '"h" and "g"',
        ),
        ("src,dst,rtt_ms\na,b,1\nb,a,2\n", '"a to b" and "b to a"'),
        ("rtt_ms,status\n2,0\n9,1\n", "could mean an answer or a loss.*answered"),
        ("seq,rtt_ms\n" + "".join(f"{n}0,2\n" for n in range(1, 9)), "ignore"),
        ("rtt_ms,status\n2,ok\n,ok\n", "line 3: .*an answer came, but it has no time"),
        ("when,elapsed\n1,2\n", "none of when and elapsed is a known name.*columns"),
        ("traceroute to h (192.0.2.1), 30 hops max\n", "traceroute.*run ping"),
    ],
)
def test_a_trace_is_refused(content, complaint):
    with pytest.raises(InputError, match=f"file: .*{complaint}"):
        trace(content)


ARFF = "@relation r\n@attribute 'a b' {Å, 'x, y'}\n@attribute n real\n@attribute c {p,q}\n@data\n"


@pytest.mark.parametrize(
    ("content", "keys", "rows"),
    [
        ("shape,kind\nround,p\nflat,q\nflat,q\n", {}, [[0, 1], [1, 0], [1, 0]]),
        ("round,p\nflat,q\nround,q\n", {}, [[0, 1], [1, 0], [0, 1]]),
        ("2,0\nmore,1\n2,1\n", {"categorical": [1], "header": False}, [[1, 0], [0, 1], [1, 0]]),
        ("x,y\nred,0\n?,0\nRed,1\nnone,1\n", {"missing": "drop"}, [[0, 1], [0, 1], [1, 0]]),
        ("1,target\n2,z\n3,z\n", {}, [[1], [2], [3]]),
        ("x,y\nr1,1,0\nr2,2,1\nr3,3,1\n", {}, [[1], [2], [3]]),
        ("1999,2000\n5,0\n6,1\n7,1\n", {"header": True}, [[5], [6], [7]]),
        ("1,2,3\n4,5,6\n7,8,6\n", {"header": False}, [[1, 2], [4, 5], [7, 8]]),
        ('"1,200",0\n5,1\n6,1\n', {"decimal": "."}, [[1200], [5], [6]]),
        (ARFF + "Å,1,p\n'x, y',2,q\n% note\nÅ, 3, q\n", {}, [[0, 1, 1], [1, 0, 2], [0, 1, 3]]),
    ],
)
def test_data_is_read(content, keys, rows):
    assert data(content, **keys) == (rows, [-1, 1, 1])


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("x,y\n1,0\noops,1\n3,1\n", r'line 3.*"oops" is not a finite number.*categorical'),
        ("x,y\n$5,0\n$5,1\n$6,1\n", r'"\$5" is not a finite number'),
        ("x,y\nAnn,0\nBo,1\nCy,1\n", "names or classes.*problem.ignore"),
        ("a,size 1\nb,size 2\n", "2 cells if split at ','.*2 if split at ' '.*problem.separator"),
        (ARFF + "Å,1,p\nÅ,2,q,9\nÅ,3,q\n", "line 7: it has 4 cells"),
        ("1,5 no\n2,5 yes\n", "split at ','.*split at ' '"),
        (ARFF + "{1 2}\n", "sparse ARFF"),
        (b"PAR1\x15\x04", "Parquet.*pandas.read_parquet"),
    ],
)
def test_data_is_refused(content, complaint):
    with pytest.raises(InputError, match=f"file: .*{complaint}"):
        data(content)


@pytest.mark.parametrize("byte", [145, 176])  # the flag for complex numbers, and the numbers' type
def test_a_damaged_matlab_file_is_refused(byte):
    scipy_io.savemat(stream := io.BytesIO(), {"X": np.eye(3), "y": [0, 1, 1], "about": {"a": 1}})
    assert data(stream.getvalue())[1] == [-1, 1, 1]
    stream.getbuffer()[byte] = 0x48
    with pytest.raises(InputError, match="not a valid MATLAB file"):
        data(stream.getvalue())


def test_an_array_of_objects_is_not_unpickled():
    np.save(stream := io.BytesIO(), np.array([[{}]], dtype=object))
    with pytest.raises(InputError, match="not a plain array"):
        data(stream.getvalue())


def test_heavy_modules_wait_until_they_are_needed():
    modules = ["problems.rows", "topology.topology", "topology.weights", "faults.replay"]
    code = "".join(f"import ddps_sim.{module};" for module in modules)
    code += "import sys; assert not {'networkx', 'scipy.io'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
