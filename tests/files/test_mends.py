"""A refusal names the true cause, and following its mend gives the right value."""

import json
import pickle
import re
import tomllib
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from helpers import command, study
from readers import LOST, network, trace, written

from ddps_sim import InputError

CASES = Path(__file__).parent / "cases"
RING = [(11, 12), (12, 13), (13, 14), (14, 11), (11, 12), (12, 13)]
RING_LINKS = {f"{a}>{b}" for pair in RING for a, b in (pair, pair[::-1])}


def case(name):
    (path,) = CASES.glob(f"{name}.*")
    return path.read_bytes()


def refusal(reader, content, **keys):
    with pytest.raises(InputError) as caught:
        reader(content, **keys)
    return caught.value


def settings(advice):
    return tomllib.loads("\n".join(re.findall(r'network\.(\w+ = (?:".*?"|\{.*?\}))', advice)))


def first_choice(error):
    return settings(error.mend.partition("If it holds agents")[0])


def rows(form):
    return "".join(form.format(a=a, b=b, n=n) + "\n" for n, (a, b) in enumerate(RING))


@pytest.mark.parametrize("keys", [{}, {"undirected": True}, {"component": "largest"}])
@pytest.mark.parametrize(
    "content",
    [
        case("contact-time-read-as-sender"),
        rows("{n}00 {a} {b}"),
        rows("1{n} {a} {b}").replace("11 12 13", "7 12 13").replace("12 13 14", "8 13 14"),
        rows("{n}.5,{a},{b},-60"),
        rows("2024-03-0{n} 10:00:0{n} {a} {b}"),
        rows("2024-03-01T10:00:0{n}Z;{a};{b}"),
        rows("{n}00 {n}20 {a} {b}"),
        rows("{n}00 {a} {b} 1A 1B"),
        rows("{a} 170000000{n} {b}"),
        rows("{a} meets {b}"),
        rows("{n}.0 CONN {a} {b} up"),
        rows("up {a} {b}") + rows("down {a} {b}"),
    ],
)
def test_time_stamps_and_tags_do_not_become_agents(content, keys):
    error = refusal(network, content, **keys)
    assert "undirected" not in error.mend
    assert set(network(content, undirected=True, **first_choice(error))[0]) == RING_LINKS


def test_contacts_with_one_hub_are_told_by_their_time_stamps():
    content = "1700000000 1 2\n1700000000 1 3\n1700000020 1 3\n1700000020 1 4\n"
    keys = first_choice(refusal(network, content, undirected=True))
    assert len(network(content, undirected=True, **keys)[0]) == 6


@pytest.mark.parametrize("keys", [{}, {"undirected": True}])
@pytest.mark.parametrize(
    ("content", "lines"),
    [
        (case("two-tags-in-first-column"), "1-8"),
        ("v 0 0.5\nv 1 1.5\nv 2 2.5\nv 3 3.5\ne 0 1\ne 1 2\ne 2 3\ne 3 0\n", "5-8"),
        ("v 0 1\nv 1 1\nv 2 0\nv 3 1\ne 0 1\ne 1 2\ne 2 3\ne 3 0\ne 1 0\n", "5-9"),
    ],
)
def test_only_the_rows_of_one_tag_are_links(content, lines, keys):
    chosen = first_choice(refusal(network, content, **keys))
    assert chosen["lines"] == lines
    found, _ = network(content, undirected=True, **chosen)
    assert set(found) == {"0>1", "1>0", "1>2", "2>1", "2>3", "3>2", "3>0", "0>3"}


def test_rows_of_another_tag_among_the_links_must_go():
    content = rows("gain {a} {b} -60\nnoise {a} -10{n}.5 4")
    error = refusal(network, content, undirected=True)
    assert "remove the other rows" in error.mend
    mended = re.sub("noise.*\n", "", content)
    assert set(network(mended, undirected=True, **first_choice(error))[0]) == RING_LINKS


@pytest.mark.parametrize(
    "content",
    [
        "hub a 0.5\nhub b 2\nhub c 1\nhub d 7\n",
        "hub a 10 20\nhub b 20 30\nhub c 30 10\n",
        "0 1 5\n0 2 7\n0 3 9\n0 4 5\n",
        "0 1 1\n0 2 1\n0 3 2\n0 4 3\n",
        "1 4 2\n1 5 3\n2 4 1\n3 5 2\n",
        "ann 1 1\nann 2 3\nbo 2 2\nbo 3 1\ncy 3 2\ncy 1 3\n",
        "ann x red\nann y blue\nbo y red\nbo z red\n",
        "0 1 0\n0 2 1\n0 3 2\n0 4 3\n0 5 4\n1 6 5\n1 7 6\n1 8 7\n1 9 8\n",
        "0 5 3 1700000000\n0 6 1 1700000010\n1 6 2 1700000020\n1 7 2 1700000030\n1 8 2 1700000040",
        "".join(f"{u} {i} {(u * i) % 7 + 1}\n" for u in range(20, 40) for i in range(1, 8)),
    ],
)
def test_weighted_stars_trees_and_bipartite_graphs_are_read(content):
    ends = [line.split()[:2] for line in content.splitlines()]
    links = {f"{a}>{b}" for pair in ends for a, b in (pair, pair[::-1])}
    assert set(network(content, undirected=True)[0]) == links


def test_the_first_columns_can_be_confirmed():
    content = "a 1 2\na 2 3\nb 3 1\nb 1 3\n"
    keys = settings(refusal(network, content).mend.partition("If it holds agents")[2])
    assert len(network(content, undirected=True, **keys)[0]) == 8


@pytest.mark.parametrize("keys", [{}, {"format": "round-trips"}])
def test_a_matrix_that_asks_for_a_unit_names_one_way_times(keys):
    content = case("matrix-refusal-omits-times")
    advised = settings(refusal(network, content, **keys).mend.partition("For weights")[0])
    found, _ = network(content, **advised)
    assert (
        sorted(link["latency"] for link in found.values()) == [0.01] * 2 + [0.025] * 2 + [0.04] * 2
    )
    assert "network.times" not in refusal(network, content, times="one-way").mend


@pytest.mark.parametrize(
    ("content", "links"),
    [
        (case("minus-one-in-full-signed-matrix"), 6),
        ("%%MatrixMarket matrix coordinate real skew-symmetric\n3 3 3\n2 1 1\n3 1 -1\n3 2 1\n", 6),
        ("0 -1 2\n1 0 -0.5\n-2 3 0\n", 6),
        ("0 -1 2\n1 0 -9\n4 3 0\n", 6),
        ("0 -1 2\n1 0 -2\n4 -999 0\n", 5),
        ("0 -1 2\n1 0 5\n4 3 0\n", 5),
    ],
)
def test_minus_one_is_a_weight_beside_other_negative_weights(content, links):
    assert len(network(content, format="adjacency")[0]) == links


@pytest.mark.parametrize("last_row", ["", "reef,1,2,3,4,5\n"])
def test_labels_with_only_a_row_or_a_column_are_named(last_row):
    content = case("named-matrix-labels-differ").decode() + last_row
    cause = refusal(network, content, unit="ms").cause
    only_rows, only_columns = (re.findall('"(.*?)"', part) for part in cause.split("no row for"))
    table = [line.split(",") for line in content.splitlines()]
    kept = [column for column, name in enumerate(table[0]) if name not in only_columns]
    mended = "\n".join(",".join(row[c] for c in kept) for row in table if row[0] not in only_rows)
    times = [link["latency"] for link in network(mended, unit="ms")[0].values()]
    assert (len(times), min(times), max(times)) == (12, 0.005, 0.03)


def test_the_words_of_ping_in_a_table_need_only_a_unit():
    content = case("ping-fields-in-csv")
    assert 'unit = "ms"' in refusal(trace, content).mend
    np.testing.assert_allclose(trace(content, unit="ms")[0], [5, 10, 15, 20])


@pytest.mark.parametrize(
    "form",
    [
        "10:00:0{n},icmp_seq={n},ttl=57,time={n}0 ms",
        "10:00:0{n},icmp_seq={n},ttl=57,time={n}0,ms",
        "2024-03-01T10:00:0{n}, icmp_seq={n}, ttl=57, time={n}0.0, 64",
        '"10:00:0{n}";"icmp_seq={n}";"ttl=57";"time={n}0,0"',
        "170000000{n}\t192.0.2.1\ticmp_seq={n}\ttime=0.0{n} s",
        "64,bytes,from,192.0.2.1:,icmp_seq={n},ttl=57,time={n}0,ms",
        "icmp_seq={n} ttl=57 time={n}0",
    ],
)
def test_a_log_that_was_cut_into_cells_keeps_its_losses(form):
    content = "\n".join(form.format(n=n) for n in (1, 2, 4))
    np.testing.assert_allclose(trace(content, unit="ms")[0], [5, 10, LOST, 20])


@pytest.mark.parametrize(
    ("content", "keys"),
    [
        ("n,rtt\n1,time=10\n2,time=20\n", {}),
        ("a,b,c\nicmp_seq=1,ttl=57,10\nicmp_seq=2,ttl=57,20\n", {"columns": {"rtt": 3}}),
    ],
)
def test_a_word_before_a_number_in_a_cell_is_named(content, keys):
    word = re.search(r'(?i)take "(\w+=)" out', refusal(trace, content, unit="ms").mend)[1]
    np.testing.assert_allclose(trace(content.replace(word, ""), unit="ms", **keys)[0], [5, 10])


@pytest.mark.parametrize(("end", "mend"), [("", "16 bytes"), (" time=1", "cut short")])
def test_a_reply_with_no_time_is_refused_for_its_own_cause(end, mend):
    content = f"from h: icmp_seq=1 ttl=9 time=2 ms\nfrom h: icmp_seq=2 ttl=9{end}"
    assert mend in refusal(trace, content, unit="ms").mend


def test_the_report_of_iperf_gives_a_rate_of_loss():
    error = refusal(trace, case("json-advice-fails"))
    fault = tomllib.loads("\n".join(re.findall(r'\w+ = (?:"\w+"|[\d.]*\d)', error.mend)))
    assert "iperf3" in error.cause and fault == {"kind": "loss", "rate": 0.05}
    study(faults=[fault])


def test_json_with_commas_at_the_start_of_its_lines_is_still_json():
    assert "JSON" in refusal(trace, case("json-taken-for-table")).cause
    graph = json.dumps(nx.node_link_data(nx.cycle_graph(3), edges="edges"))
    assert len(network(graph.replace("}, ", "}\n,"))[0]) == 6
    assert len(network('{"about": {"a": "}"}}\n,a,b\na,0,1\nb,1,0\n')[0]) == 2


@pytest.mark.parametrize("protocol", [0, 1, 2])
@pytest.mark.parametrize("value", [[(0, 1)], {"a": ["b"]}, np.eye(90), nx.path_graph(3)], ids=type)
def test_a_pickle_of_any_protocol_is_named(value, protocol):
    assert "a pickle" in refusal(network, pickle.dumps(value, protocol)).cause


@pytest.mark.parametrize("content", ["(a.b) c\nc (a.b)\n", "cat p1\np1 cat\n", "(q) l\nl (q)\n"])
def test_names_that_spell_a_pickle_s_instructions_are_names(content):
    assert len(network(content)[0]) == 2


def test_a_pickle_is_refused_in_one_line_and_never_run():
    written("cos\nmkdir\np0\n(Vran\np1\ntp2\nRp3\n.", "net.pkl")
    ended = command(written('[network]\nfile = "net.pkl"\n', "s.toml"))
    assert ended.status == 2 and ended.err.count("\n") == 1 and "a pickle" in ended.err
    assert not Path("ran").exists()
