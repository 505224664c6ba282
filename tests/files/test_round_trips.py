"""Random graphs, tables and traces, written in every form, are read back exactly or refused."""

import bz2
import gzip
import io
import json
import lzma
import os
import zipfile
from collections import Counter
from pathlib import Path

import networkx as nx
import numpy as np
import pytest
from scipy import io as scipy_io
from scipy import sparse

from ddps_sim import InputError
from ddps_sim.files.datasets.datasets import Columns, read_dataset
from ddps_sim.files.keys import FileKeys, MeasureKeys
from ddps_sim.files.traces.traces import read_trace
from ddps_sim.topology.keys import NetworkKeys
from ddps_sim.topology.sources import load_digraph

SOAK = int(os.environ.get("SOAK", 0))
COUNT = SOAK or 40  # of each form
FIRST_SEED = int(np.random.default_rng().integers(2**40)) if SOAK else 0
NAMES = [
    [str(number) for number in range(12)],
    [str(number) for number in range(1, 13)],
    list("abcdefghkmnp"),
    ["1e03", "10e2", "1000", "00a1", "007", "7", "beef", "1e3", "0x10", "16", "dead", "0e0"],
    [f"10.0.{number // 4}.{number % 4 + 1}" for number in range(12)],
    [f"node {number}" for number in range(12)],
    [f"{town},+{side}" for town in ("Alby", "Brook", "Crest") for side in "NESW"],
    ["Zürich", "São Paulo", "Åre", "NA", "None", "O'Hare", "Aix, Sud", "Rio", "x;y", "A", "a", "É"],
]


def pick(rng, *options):
    return options[rng.integers(len(options))]


def maybe(rng):
    return rng.random() < 0.3


def saved(write):
    write(stream := io.BytesIO())
    return stream.getvalue()


def zipped(raw):
    def write(stream):
        with zipfile.ZipFile(stream, "w", zipfile.ZIP_DEFLATED) as archive:
            archive.writestr("folder/inside", raw)

    return saved(write)


def on_disk(rng, content, name="file"):
    if isinstance(content, str):
        content = content.replace("\n", pick(rng, "\n", "\r\n"))
        content = content.encode(pick(rng, "utf-8", "utf-8-sig", "utf-16"))
    if maybe(rng) and name == "file":
        content = pick(
            rng, gzip.compress, bz2.compress, zipped, lambda raw: lzma.compress(raw, preset=0)
        )(content)
    Path(name).write_bytes(content)
    return Path(name)


def delimited(rng, header, rows):
    """Floats have one or two decimals, so that none could have a thousands separator."""
    separator = pick(rng, ",", ", ", ";", "\t", "|", " ", "   ")
    decimal_comma = "," not in separator and maybe(rng)

    def cell(value):
        text = (
            str(value).replace(".", ",") if decimal_comma and type(value) is float else str(value)
        )
        hidden = (separator.strip(" ") or " ") in text or (not text and separator[0] == " ")
        return f'"{text}"' if hidden else text

    lines = [separator.join(map(cell, row)) for row in [*([header] if header else []), *rows]]
    if maybe(rng):
        lines.insert(rng.integers(1, len(lines) + 1), "# checked, by hand; twice")
    if maybe(rng) and header:
        lines.insert(0, pick(rng, "Measurements", "Trial 7, March 2024", "# made in the lab"))
    return "\n".join(lines) + pick(rng, "", "\n", "\n\n")


def amount(rng, most=90):
    return round(float(rng.uniform(1.5, most)), 2)


# A writer of graphs gives the content and the keys, and the graph as that form can hold it.


def random_graph(rng):
    names = pick(rng, *NAMES)[: rng.integers(3, 13)]
    graph = nx.cycle_graph([names[n] for n in rng.permutation(len(names))], nx.DiGraph)
    graph.add_edges_from((a, b) for a in names for b in names if a != b and rng.random() < 0.2)
    for *_, data in graph.edges(data=True):
        data.update(latency_ms=amount(rng), loss=round(float(rng.uniform(0, 0.9)), 2))
    return graph


def shuffled(rng, items):
    items = list(items)
    return [items[number] for number in rng.permutation(len(items))]


def edge_list(rng, graph):
    weights = pick(rng, [], [2], [0.5])
    rows = [[a, b, *weights] for a, b in shuffled(rng, graph.edges)]
    header = ["from", "to", "weight"][: len(rows[0])] if maybe(rng) else None
    text = delimited(rng, header, rows)
    if header is None and maybe(rng):
        text = pick(rng, f"{len(graph)}\n", f"{len(graph)}\n{len(rows)}\n") + text
    return text, {}, nx.DiGraph(list(graph.edges))


def link_table(rng, graph):
    ends = pick(rng, ["src", "dst"], ["Source Host", "Target Host"], ["from_id", "to_id"])
    time, factor = pick(rng, ("latency_ms", 1), ("Mean RTT (ms)", 2), ("link_delay_us", 1000))
    loss, percent = pick(rng, ("loss", 1), ("Packet Loss %", 100))
    header = [*ends, time, loss, "bytes_received"]
    rows = [
        [a, b, round(d["latency_ms"] * factor, 2), round(d["loss"] * percent, 2), 400]
        for a, b, d in shuffled(rng, graph.edges(data=True))
    ]
    order, keys = rng.permutation(5).tolist(), {}
    header, *rows = ([row[column] for column in order] for row in [header, *rows])
    if percent == 1 and maybe(rng):
        roles = ["sender", "receiver", "rtt" if factor == 2 else "latency", "loss"]
        keys["columns"] = {role: order.index(n) + 1 for n, role in enumerate(roles)}
        keys["unit"], header = "us" if factor == 1000 else "ms", None
    return delimited(rng, header, rows), keys, graph


def as_array(rng, graph):
    """Adjacency or times, with the keys that say which, and the graph numbered from 0."""
    graph, keys = nx.convert_node_labels_to_integers(graph), {}
    times = pick(rng, None, "one-way", "round-trip")
    matrix = nx.to_numpy_array(graph, weight=times and "latency_ms") * (1 + (times == "round-trip"))
    for *_, data in graph.edges(data=True):
        for key in ["loss"] if times else ["loss", "latency_ms"]:
            del data[key]
    if times:
        keys = {"unit": "ms", "times": times}
    if maybe(rng):
        matrix, keys = matrix.T, keys | {"sender": "column"}
    return matrix, keys, graph


def text_matrix(rng, graph):
    matrix, keys, numbered = as_array(rng, graph)
    names, none = list(graph), pick(rng, 0, -1, "") if "unit" in keys else 0
    rows = [
        [value if value % 1 else int(value) or none for value in row] for row in matrix.tolist()
    ]
    for number, row in enumerate(rows):
        row[number] = 0
    if maybe(rng):
        return delimited(rng, None, rows), keys, numbered
    text = delimited(rng, ["", *names], [[n, *row] for n, row in zip(names, rows, strict=True)])
    return text, keys, nx.relabel_nodes(numbered, dict(enumerate(names)))


def binary_matrix(rng, graph):
    matrix, keys, graph = as_array(rng, graph)
    write = pick(
        rng,
        lambda stream: np.save(stream, matrix),
        lambda stream: np.savez_compressed(stream, A=matrix),
        lambda stream: sparse.save_npz(stream, sparse.csr_array(matrix)),
        lambda stream: scipy_io.savemat(stream, {"A": matrix, "n": len(matrix)}),
        lambda stream: scipy_io.savemat(stream, {"A": sparse.csc_array(matrix)}),
    )
    return saved(write), keys, graph


def matrix_market(rng, graph):
    matrix, keys, graph = as_array(rng, graph)
    text = saved(
        lambda stream: scipy_io.mmwrite(stream, pick(rng, matrix, sparse.coo_array(matrix)))
    )
    return text.decode(), keys, nx.relabel_nodes(graph, lambda number: number + 1)


def named_format(rng, graph):
    written = graph.to_undirected() if maybe(rng) else graph
    lines = pick(
        rng,
        nx.generate_graphml,
        nx.generate_gml,
        nx.generate_gexf,
        lambda graph: [
            json.dumps(
                nx.node_link_data(graph, edges=pick(rng, "links", "edges")),
                indent=pick(rng, None, 1),
            )
        ],
    )
    return "\n".join(lines(written)), {}, written.to_directed()


def pajek(rng, graph):
    bare = pick(rng, nx.Graph, nx.DiGraph)(list(graph.edges))
    return "\n".join(nx.generate_pajek(bare)), {}, bare.to_directed()


def networkx_edge_list(rng, graph):
    graph = nx.relabel_nodes(graph, lambda name: name.replace(" ", "_"))
    return "\n".join(nx.generate_edgelist(graph)), {}, graph


def graph_is_read_back(rng, write):
    content, keys, graph = write(rng, random_graph(rng))
    keys = NetworkKeys(file=on_disk(rng, content), **keys)
    found = load_digraph(keys, Path(), None, [])
    assert set(found.edges) == {(str(a), str(b)) for a, b in graph.edges}
    for a, b, data in graph.edges(data=True):
        figures = {"latency": data.get("latency_ms", np.nan) / 1000, "loss": data.get("loss")}
        figures = {key: v for key, v in figures.items() if v is not None and not np.isnan(v)}
        assert found.edges[str(a), str(b)] == pytest.approx(figures)


# A writer of data gives the content and the label's column, and the features if it adds to them.


def table(rng, rows, labels):
    cells, header = [[*row, label] for row, label in zip(rows.tolist(), labels, strict=True)], None
    if len(rows) > 3 and maybe(rng):
        colours = shuffled(rng, (["dark red", "blue"] * len(rows))[: len(rows)])
        cells = [[colour, *row] for colour, row in zip(colours, cells, strict=True)]
        rows = np.column_stack([np.array(colours)[:, None] == ["blue", "dark red"], rows])
    if not maybe(rng):
        header = [*(pick(rng, "x", "size ") + str(n) for n in range(len(cells[0]) - 1)), "kind"]
    if maybe(rng):
        first = [[row[-1], *row[:-1]] for row in [header or cells[0], *cells]]
        return delimited(rng, header and first[0], first[1:]), "kind" if header else 1, rows
    return delimited(rng, header, cells), None, rows


def arff(rng, rows, labels):
    quoted = [f"'{label}'" if " " in str(label) else str(label) for label in labels]
    lines = ["% made up", pick(rng, "@relation r", "@RELATION 'a set'"), ""]
    lines += [
        f"@attribute {pick(rng, f'x{n}', repr(f'x {n}'))} numeric" for n in range(rows.shape[1])
    ]
    lines += [f"@attribute kind {{{', '.join(sorted(set(quoted)))}}}", pick(rng, "@data", "@DATA")]
    comma = pick(rng, ",", ", ")
    lines += [comma.join([*map(str, row), q]) for row, q in zip(rows.tolist(), quoted, strict=True)]
    return "\n".join(lines), None, rows


def libsvm(rng, rows, labels):
    rows[0, -1], remark = 1, pick(rng, "", " # a remark, with 1:2")
    pairs = (" ".join(f"{n}:{v}" for n, v in enumerate(row, 1) if v) for row in rows.tolist())
    return "".join(f"{y} {x}{remark}\n" for y, x in zip(labels, pairs, strict=True)), None, rows


def arrays(rng, rows, labels):
    write = pick(
        rng,
        lambda stream: np.save(stream, np.column_stack([rows, labels])),
        lambda stream: np.savez(stream, X=rows, y=labels),
        lambda stream: scipy_io.savemat(stream, {"X": rows, "y": labels}, do_compression=True),
        lambda stream: scipy_io.savemat(stream, {"X": sparse.csc_array(rows), "Y": labels}),
        lambda stream: scipy_io.savemat(stream, {"table": np.column_stack([rows, labels])}),
    )
    return saved(write), None, rows


def data_is_read_back(rng, write):
    shape = rng.integers(4, 30), rng.integers(1, 7)
    rows = np.round(rng.normal(size=shape) * pick(rng, 1, 500), pick(rng, 0, 2))
    words = [["yes", "no"], ["class a", "class b"]] if write in (table, arff) else []
    classes = pick(rng, [0, 1], [-1, 1], *words)
    labels = shuffled(rng, (classes * len(rows))[: len(rows)])
    content, label, rows = write(rng, rows, labels)
    found = read_dataset(on_disk(rng, content), Columns(label, [], False, True), FileKeys(), [])
    assert (found[0].tolist(), found[1].tolist()) == (rows.tolist(), labels)


# A writer of traces gives the content and the keys, for round trips in whole milliseconds.


def unix_ping(rng, trips):
    heading, first, reply, summary = pick(
        rng,
        (
            "PING h (192.0.2.1) 56(84) bytes of data.",
            1,
            "64 bytes from h (192.0.2.1): icmp_seq={} ttl=9 time={}.0 ms",
            "{} packets transmitted, {} received, {}% packet loss, time 9ms",
        ),
        (
            "PING h (192.0.2.1) 56(84) Bytes an Daten.",
            1,
            "64 Bytes von 192.0.2.1: icmp_seq={} ttl=9 Zeit={},0 ms",
            "{} Pakete übertragen, {} empfangen, {},5% Paketverlust, Zeit 9ms",
        ),
        (
            "PING h (192.0.2.1) 56(84) 字节的数据。",
            1,
            "64 字节，来自 192.0.2.1: icmp_seq={} ttl=9 时间={}.0 毫秒",
            "已发送 {} 个包， 已接收 {} 个包, {}% 包丢失, 耗时 9 毫秒",
        ),
        (
            "PING h (192.0.2.1): 56 data bytes",
            0,
            "64 bytes from 192.0.2.1: seq={} ttl=9 time={}.000 ms",
            "{} packets transmitted, {} packets received, {}.0% packet loss",
        ),
        (
            "PING6(56=40+8+8 bytes) 2001:db8::1 --> ::1",
            0,
            "16 bytes from ::1, icmp_seq={} hlim=9 time={}.000 ms",
            "{} packets transmitted, {} packets received, {}.0% packet loss",
        ),
    )
    lines = [reply.format(n, trip) for n, trip in enumerate(trips, first) if trip]
    received = len(lines)
    lines = shuffled(rng, lines + lines[:2]) if maybe(rng) else lines
    lines = [heading, *lines, "--- h ---", summary.format(len(trips), received, 20)]
    stamp = pick(rng, "", "[1700000000.25] ", "2024-03-01 12:00:07 ")
    return "".join(f"{stamp}{line}\n" for line in lines), {}


def windows_ping(rng, trips):
    heading, reply, failure, summary = pick(
        rng,
        (
            "Pinging h [192.0.2.1] with 32 bytes of data:",
            "Reply from 192.0.2.1: bytes=32 time={}ms TTL=9",
            "Request timed out.",
            "Packets: Sent = {}, Received = {}, Lost = {} (25% loss),",
        ),
        (
            "Pinging fe80::7%12 with 32 bytes of data:",
            "Reply from fe80::7%12: time={}ms",
            "General failure.",
            "Packets: Sent = {}, Received = {}, Lost = {} (25% loss),",
        ),
        (
            "Envoi d'une requête 'Ping' 192.0.2.1 avec 32 octets de données :",
            "Réponse de 192.0.2.1 : octets=32 temps={} ms TTL=9",
            "Délai d'attente de la demande dépassé.",
            "Paquets : envoyés = {}, reçus = {}, perdus = {} (perte 25%),",
        ),
        (
            "Обмен пакетами с 192.0.2.1 по с 32 байтами данных:",
            "Ответ от 192.0.2.1: число байт=32 время={}мс TTL=9",
            "Превышен интервал ожидания.",
            "Пакетов: отправлено = {}, получено = {}, потеряно = {}\n(25% потерь)",
        ),
        (
            "正在 Ping 192.0.2.1 具有 32 字节的数据:",
            "来自 192.0.2.1 的回复: 字节=32 时间={}ms TTL=9",
            "请求超时。",
            "数据包: 已发送 = {}，已接收 = {}，丢失 = {} (25% 丢失)，",
        ),
    )
    lines = [r"C:\>ping h", "", heading, *(reply.format(t) if t else failure for t in trips)]
    if not maybe(rng):
        lost = trips.count(0)
        lines += ["", "192.0.2.1:", summary.format(len(trips), len(trips) - lost, lost)]
    return "\n".join(lines), {}


def fping(rng, trips):
    hosts = ["near", "far"] if maybe(rng) else ["near"]
    lines = [
        f"{host} : [{n}], "
        + (f"64 bytes, {trip + 7 * h}.0 ms" if trip else "timed out")
        + " (6.00 avg, 0% loss)"
        for n, trip in enumerate(trips)
        for h, host in enumerate(hosts)
    ]
    received = len(trips) - trips.count(0)
    lines += [
        f"{host} : xmt/rcv/%loss = {len(trips)}/{received}/9%" for host in hosts if maybe(rng)
    ]
    return "\n".join(lines), {"host": "near"}


def trace_table(rng, trips):
    good, bad = pick(rng, ("ok", "timeout"), ("Reachable", "Not Reachable"), ("up", "Error"))
    gap = pick(rng, "", "timeout", -1, "NA", 0)
    header, keys = ["seq", pick(rng, "rtt_ms", "PingTime (ms)"), "status", "host"], {}
    rows = [[n, float(t) if t else gap, good if t else bad, "near"] for n, t in enumerate(trips, 5)]
    if maybe(rng):  # a lost probe has no row
        rows = [row for row in rows if row[2] == good or row in (rows[0], rows[-1])]
    if maybe(rng):
        rows, keys = rows + [[row[0], 200.5, good, "far"] for row in rows], {"host": "near"}
    elif gap != 0 and maybe(rng):
        header, *rows = (row[:2] for row in [header, *rows])
    return delimited(rng, header, shuffled(rng, rows) if maybe(rng) else rows), keys


def trace_is_read_back(rng, write):
    trips = [0 if maybe(rng) else int(rng.integers(1, 400)) for _ in range(rng.integers(3, 30))]
    trips[rng.integers(len(trips))] = 20
    content, keys = write(rng, trips)
    found = read_trace(on_disk(rng, content), MeasureKeys(**keys), [])
    np.testing.assert_allclose(found, [trip / 2000 or np.nan for trip in trips])


FORMS = {
    graph_is_read_back: [
        edge_list, link_table, text_matrix, binary_matrix, matrix_market, named_format, pajek,
        networkx_edge_list,
    ],
    data_is_read_back: [table, arff, libsvm, arrays],
    trace_is_read_back: [unix_ping, windows_ping, fping, trace_table],
}  # fmt: skip


@pytest.mark.parametrize(
    ("check", "write"),
    [pytest.param(check, write, id=write.__name__) for check in FORMS for write in FORMS[check]],
)
def test_a_file_is_read_back_exactly_or_now_and_then_refused(check, write):
    refusals = Counter()
    for seed in range(FIRST_SEED, FIRST_SEED + COUNT):
        try:
            check(np.random.default_rng(seed), write)
        except InputError as error:
            assert "connected" not in error.cause, seed  # it was misread first
            refusals[error.cause] += 1
        except Exception as error:
            error.add_note(f"seed {seed}; the file is in {Path.cwd()}")
            raise
    assert refusals.total() <= 2 + 0.03 * COUNT, refusals
