"""A network from a file of any supported kind.

An edge's `measured` attribute may hold `latency` (one way, in seconds) and `loss`. Repeated edges
and self-loops are kept here.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import numpy as np

from ddps_sim.errors import InputError, located
from ddps_sim.files import graphs, measures
from ddps_sim.files.matrices import Matrix, as_matrix
from ddps_sim.files.tables import Cells, looks_numeric, read_cells
from ddps_sim.files.text import find, read_text
from ddps_sim.limits import within_limit
from ddps_sim.units import SECONDS

FORMATS = "an edge list, a link table, GraphML, GML, Matrix Market, or a square matrix as text"
SENDER = {"src", "source", "from", "sender", "tx", "fromnodeid", "from node", "origin", "node1"}
RECEIVER = {"dst", "dest", "destination", "target", "to", "receiver", "rx", "tonodeid", "to node"}
RECEIVER |= {"node2"}
_UNSUPPORTED = re.compile(
    r"\s*(\*vertices|(strict\s+)?(di)?graph\b[^\[\n]*\{|<|[\[{]\s*[\"\[{])", re.I
)


@dataclass(frozen=True)
class Reading:
    """What a file may leave unsaid."""

    format: str = "auto"
    unit: str | None = None
    columns_send: bool = False
    encoding: str | None = None


def read_network(path: Path, reading: Reading, notes: list[str]) -> nx.Graph:
    path = find(path)
    with located(path):
        text = read_text(path, FORMATS, notes, reading.encoding)
        if re.search(r"<(\w+:)?graphml", text[:9999]):
            graph, what = graphs.parse_graphml(text, notes), "GraphML"
        elif re.search(r"^\s*graph\s*\[", text[:9999], re.M):
            graph, what = graphs.parse_gml(text, notes), "GML"
        elif text.lstrip()[:14].casefold() == "%%matrixmarket":
            graph, what = _oriented(graphs.parse_matrix_market(text), "Matrix Market", reading)
        else:
            graph, what = _tabular(text, path, reading, notes)
    notes.append(f"{path.name}: read as {what}.")
    return graph


def _oriented(graph: nx.DiGraph, what: str, reading: Reading) -> tuple[nx.Graph, str]:
    if reading.columns_send:
        return graph.reverse(), f"{what}; each column sends to the rows"
    return graph, f"{what}; each row sends to the columns"


def _tabular(text: str, path: Path, reading: Reading, notes: list[str]) -> tuple[nx.Graph, str]:
    # A k7 link table starts with a line of JSON, so look past the first line too.
    first, _, rest = text.strip().partition("\n")
    json_title = first.startswith("{") and first.rstrip().endswith("}") and rest[:1].isalpha()
    if _UNSUPPORTED.match(text[:999]) and not json_title:
        raise InputError("its format is not supported", f"Use {FORMATS}.")
    if "{'" in text or "{}" in text:  # networkx.write_edgelist puts a dict after each edge
        text = re.sub(r" \{('.*)?\}[ \t]*$", "", text, flags=re.M)
    cells = read_cells(text, path.name, notes)
    if cells.header is None and None not in _ends(cells.rows[0]):
        cells.take_header()

    matrix = None
    says_edges = any(re.match(r"(a?sym|(un)?directed)\b", line, re.I) for line in cells.comments)
    if reading.format != "edges" and not says_edges and None in _ends(cells.header):
        matrix = as_matrix(cells)
    if matrix is None and reading.format in ("adjacency", "round-trips"):
        raise InputError("it is not a square matrix", "Give it as many rows as columns.")
    if matrix is None and cells.width > 2 and reading.unit and cells.header is None:
        raise InputError("it is not a square matrix of times", "Make it square, or add a header.")
    if matrix is None:
        return _links(cells, reading)
    graph, what = _from_matrix(matrix, reading)
    return _oriented(graph, what, reading)


def _ends(header: list[str] | None) -> tuple[int | None, int | None]:
    sender, receiver = (
        measures.find_column(header, {*names, *(f"{n} {w}" for n in names for w in ("id", "node"))})
        for names in (SENDER, RECEIVER)
    )
    return sender, receiver


def _from_matrix(matrix: Matrix, reading: Reading) -> tuple[nx.DiGraph, str]:
    values, size, form = matrix.values, len(matrix.values), reading.format
    binary = np.isin(values, (0, 1)).all()
    if form == "auto" and reading.unit:
        form = "round-trips"
    small = size <= 4 and matrix.names is None  # could as well be a few weighted edges
    if form == "auto" and not binary and (small or (values > 0).mean() > 0.5):
        raise InputError(
            "it is a square table that could hold round-trip times or weights",
            'For times, set network.unit = "ms" (or "s", "us"). '
            'Otherwise set network.format = "adjacency" or "edges".',
        )
    timed = form == "round-trips"
    if timed and reading.unit is None:
        raise InputError("the times have no unit", 'Set network.unit = "ms" (or "s", "us").')

    names = matrix.names or [str(number) for number in range(size)]
    linked = values > 0 if timed else values != 0
    within_limit(linked.sum(), "links")
    graph = nx.DiGraph()
    graph.add_nodes_from(names)
    for row, column in np.argwhere(linked).tolist():
        data = {"latency": values[row, column] * SECONDS[reading.unit or "s"] / 2} if timed else {}
        graph.add_edge(names[row], names[column], measured=data)
    if timed:
        gaps = int((~linked).sum() - (~linked).trace())
        return graph, f"round trips in {reading.unit}, halved; {gaps:,} pairs have no measurement"
    return graph, "an adjacency matrix" + ("" if binary else ", ignoring its weights")


def _links(cells: Cells, reading: Reading) -> tuple[nx.Graph, str]:
    within_limit(len(cells.rows) / 10, "links", "Average the rows of each link first.")
    sender, receiver = _ends(cells.header)
    if sender is None or receiver is None:
        sender, receiver = 0, 1
        if cells.width > 4 and cells.header is None:
            raise InputError(
                f"{len(cells.rows):,} rows of {cells.width} are neither a square matrix nor edges",
                "Make it square, or name the sender and receiver columns in a header.",
            )
    if cells.header is not None:
        cells.refuse_ragged_rows()

    measured, details = {}, []
    if times := measures.one_way_times(cells, reading.unit, "network.unit"):
        measured["latency"] = times[0]
        details.append(f"latency from {times[1]}")
    if losses := measures.loss_rates(cells):
        measured["loss"] = losses[0]
        details.append(f"loss from {losses[1]}")

    # KONECT writes "sym", and SNAP "Undirected graph", when each edge is listed one way only.
    both_ways = any(re.match(r"(sym|undirected)\b", line, re.I) for line in cells.comments)
    kinds = measures.find_column(cells.header, {"type"})  # Gephi says it edge by edge
    graph = nx.MultiGraph() if both_ways else nx.MultiDiGraph()
    for number, row in enumerate(cells.rows):
        ends = [_name(cells, number, column) for column in (sender, receiver)]
        data = {key: v[number] for key, v in measured.items() if not np.isnan(v[number])}
        graph.add_edge(*ends, measured=data)
        if kinds is not None and row[kinds].casefold() == "undirected":
            graph.add_edge(*reversed(ends), measured=data)
    if details:
        return graph, f"a link table, with {' and '.join(details)}"
    extra = ", ignoring all but the sender and receiver" if cells.width > 2 else ""
    return graph, f"an edge list{extra}"


def _name(cells: Cells, row: int, column: int) -> str:
    line = cells.rows[row]
    if column >= len(line) or not line[column]:
        raise InputError(
            "a link needs a sender and a receiver",
            f"Mend the line, or use {FORMATS}.",
            place=f"line {cells.lines[row]}",
        )
    name = line[column]
    if not name.isdecimal() and looks_numeric(name):  # numpy.savetxt writes 1 as 1.000e+00
        try:
            return str(int(value)) if (value := float(name)).is_integer() else name
        except ValueError:
            pass
    return name
