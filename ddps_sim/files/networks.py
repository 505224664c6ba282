"""A network from a file of any supported kind.

An edge's `measured` attribute may hold `latency` (one way, in seconds) and `loss`. Repeated edges
and self-loops are kept here.
"""

import re
from dataclasses import dataclass
from pathlib import Path

import networkx as nx
import numpy as np

from ddps_sim.core.errors import InputError, located
from ddps_sim.core.limits import within_limit
from ddps_sim.core.units import SECONDS
from ddps_sim.files import graphs, links
from ddps_sim.files.matrices import Matrix, as_matrix
from ddps_sim.files.tables import read_cells
from ddps_sim.files.text import find, read_text

FORMATS = "an edge list, a link table, GraphML, GML, Matrix Market, or a square matrix as text"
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
        elif path.suffix.lower() == ".adjlist":
            lines = filter(str.strip, text.split("\n"))
            graph, what = nx.parse_adjlist(lines, create_using=nx.MultiDiGraph), "an adjacency list"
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
    if re.search(r" \{('.*)?\}$", text[:9999], re.M):  # networkx.write_edgelist adds a dict
        graphs.note_unread(re.findall(r"'(\w+)':", text[:9999]), notes)
        text = re.sub(r" \{('.*)?\}[ \t]*$", "", text, flags=re.M)
    if text.startswith("("):  # agents named by tuples
        text = re.sub(r"\([^()\n]*\)", r'"\g<0>"', text)
    cells = read_cells(text, path.name, notes)
    if cells.header is None and links.find_ends(cells.rows[0]):
        cells.take_header()
    if cells.header_in_comment and cells.separator == " " and not links.find_ends(cells.header):
        cells.header = None  # just a remark with as many words as there are columns

    matrix = None
    edges = links.find_ends(cells.header) or links.says(cells, "a?sym|bip|(un)?directed")
    if reading.format != "edges" and not edges:
        matrix = as_matrix(cells)
    if matrix is None and reading.format in ("adjacency", "round-trips"):
        raise InputError("it is not a square matrix", "Give it as many rows as columns.")
    if matrix is None and cells.width > 2 and reading.unit and cells.header is None:
        raise InputError("it is not a square matrix of times", "Make it square, or add a header.")
    if matrix is None:
        return links.read_links(cells, reading.unit)
    graph, what = _from_matrix(matrix, reading)
    return _oriented(graph, what, reading)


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
