"""Tables with a row for each link: edge lists, and link tables with measurements."""

import re

import networkx as nx
import numpy as np

from ddps_sim.core.errors import InputError, listing
from ddps_sim.core.limits import within_limit
from ddps_sim.files import measures
from ddps_sim.files.tables import Cells, looks_numeric

SENDER = {"src", "source", "from", "from node", "fromnodeid", "sender", "tx", "origin"}
RECEIVER = {"dst", "dest", "destination", "target", "to", "to node", "tonodeid", "receiver", "rx"}
_PAIRS = [("u", "v"), ("v1", "v2"), ("node1", "node2"), ("node 1", "node 2")]


def find_ends(header: list[str] | None) -> tuple[int, int] | None:
    """The columns of the sender and the receiver, if the header names them."""
    pairs = _PAIRS if "V3" not in (header or []) else []  # then it is a matrix from R
    for senders, receivers in [(SENDER, RECEIVER), *(({a}, {b}) for a, b in pairs)]:
        sender, receiver = (measures.find_column(header, names) for names in (senders, receivers))
        if sender is not None and receiver is not None and sender != receiver:
            return sender, receiver
    return None


def says(cells: Cells, pattern: str) -> bool:
    """KONECT and SNAP say in a comment what kind of graph it is."""
    return any(re.match(rf"({pattern})\b", comment, re.I) for comment in cells.comments)


def read_links(cells: Cells, unit: str | None) -> tuple[nx.Graph, str]:
    """The graph, and what was read, in words."""
    within_limit(len(cells.rows) / 10, "links", "Average the rows of each link first.")
    if says(cells, "bip"):
        raise InputError("it is bipartite, and numbers its two sides alike", "Name them apart.")
    ends = find_ends(cells.header) or _first_two(cells)
    if not says(cells, "a?sym"):  # KONECT leaves out the weights that are 1
        cells.refuse_ragged_rows("A row is one link. Name an adjacency list *.adjlist.")
    times = measures.one_way_times(cells, unit, "network.unit")
    found = {"latency": times, "loss": measures.loss_rates(cells, times)}
    measured = {key: measure for key, measure in found.items() if measure}

    kinds = measures.find_column(cells.header, {"type"})  # Gephi says it edge by edge
    graph = nx.MultiGraph() if says(cells, "sym|undirected") else nx.MultiDiGraph()
    for number, row in enumerate(cells.rows):
        pair = [_name(cells, number, column) for column in ends]
        data = {
            key: m.values[number] for key, m in measured.items() if not np.isnan(m.values[number])
        }
        graph.add_edge(*pair, measured=data)
        if kinds is not None and row[kinds].casefold() == "undirected":
            graph.add_edge(*reversed(pair), measured=data)

    used = {*ends, kinds, *(column for measure in measured.values() for column in measure.columns)}
    words = [f"links from {cells.title(ends[0])} to {cells.title(ends[1])}"]
    words += [f"{key} from {measure.source}" for key, measure in measured.items()]
    if unused := [cells.title(column) for column in range(cells.width) if column not in used]:
        words.append(f"not using {listing(unused)}")
    return graph, "; ".join(words)


def _first_two(cells: Cells) -> tuple[int, int]:
    """With no names to go by, the first two columns, unless that could be a wrong guess."""
    first = int(cells.has_row_names)
    if cells.header and cells.width - first > 2:
        raise InputError(
            f"its header ({listing(filter(None, cells.header))}) names no sender and receiver",
            'Name those columns "src" and "dst".',
        )
    if cells.width > 4:
        raise InputError(
            f"{len(cells.rows):,} rows of {cells.width} are neither a square matrix nor edges",
            'Make it square, or add a header that names the columns "src" and "dst".',
        )
    return first, first + 1


def _name(cells: Cells, row: int, column: int) -> str:
    line = cells.rows[row]
    name = line[column] if column < len(line) else ""
    if name.isdecimal():
        return name
    if name in ("", "nan", "NaN") or (name == "NA" and any(map(str.isdecimal, line))):
        place = f"line {cells.lines[row]}"
        raise InputError("a link needs a sender and a receiver", "Mend or remove it.", place=place)
    try:  # numpy.savetxt writes 1 as 1.000e+00
        return str(int(float(name))) if looks_numeric(name) and float(name).is_integer() else name
    except ValueError:
        return name
