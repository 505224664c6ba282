"""A network from a file of any supported kind.

An edge's `measured` attribute may hold `latency` (one way, in seconds) and `loss`. Repeated edges
and self-loops are kept here.
"""

import re
from pathlib import Path

import networkx as nx
import numpy as np
from scipy import sparse

from ddps_sim.core.errors import InputError
from ddps_sim.files.arrays import is_matrix_market, read_arrays, read_matrix_market
from ddps_sim.files.formats import refuse_known_text, refuse_sections, top_of
from ddps_sim.files.keys import GraphFileKeys
from ddps_sim.files.networks.adjacency import from_matrix
from ddps_sim.files.networks.attributes import UNUSED_WEIGHTS, measure_edges
from ddps_sim.files.networks.graphs import parse_graph
from ddps_sim.files.networks.links import ENDS, read_links
from ddps_sim.files.networks.matrices import Matrix, as_matrix, not_square, the_square
from ddps_sim.files.networks.sizes import check_text
from ddps_sim.files.tables.cells import Cells, recurs_in
from ddps_sim.files.tables.roles import may_hold, names_roles
from ddps_sim.files.tables.tables import read_cells
from ddps_sim.files.text import Contents, opened

FORMATS = (
    "an edge list, a link table, GraphML, GML, GEXF, Pajek, node-link JSON, or a square matrix as "
    "text, Matrix Market, .npy or .mat"
)
_DICT = re.compile(r"[ \t,;]\{('.*)?\}[ \t]*$", re.M)  # networkx.write_edgelist adds one
_ITEM = re.compile(r"'([^']+)': (?:np\.\w+\()?'?([^,')}]*)")


def read_network(path: Path, keys: GraphFileKeys, notes: list[str]) -> nx.Graph:
    with opened(path) as file:
        graph, what = _read(file, keys, notes)
        if not len(graph):
            raise InputError("the network has no agents", "Give it at least one.")
    notes.append(f"{file.name}: read as {what}.")
    return graph


def _read(file: Contents, keys: GraphFileKeys, notes: list[str]) -> tuple[nx.Graph, str]:
    """The graph, and what it was read as, in words."""
    arrays = read_arrays(file, keys, notes, square=True)
    if arrays is not None:
        return from_matrix(the_square(arrays, keys), keys)
    check_text(file, keys)
    text = file.text(FORMATS, notes, keys)
    if parsed := parse_graph(text, notes):
        graph, what = parsed
        measure_edges(graph, keys, notes)
        return graph, what
    if is_matrix_market(text):
        return _from_matrix_market(text, keys, notes)
    if file.suffix == ".adjlist":
        lines = filter(str.strip, (line.partition("#")[0] for line in text.split("\n")))
        return nx.parse_adjlist(lines, create_using=nx.MultiDiGraph), "an adjacency list"
    refuse_sections(text, keys)
    refuse_known_text(text, file, FORMATS)
    return _tabular(text, file.name, keys, notes)


def _tabular(text: str, name: str, keys: GraphFileKeys, notes: list[str]) -> tuple[nx.Graph, str]:
    text, attributes = _without_attributes(text)
    if re.search(r"^\(.*,.*\).\(", top_of(text), re.M):  # agents named by tuples
        text = re.sub(r"\([^()\n]*\)", r'"\g<0>"', text)
    cells = read_cells(text, name, keys, notes, lambda row: names_roles(row, keys, ENDS))
    named = _names_the_ends(cells, keys)
    if cells.header_in_comment and cells.separator == " " and not named:
        cells.header = None  # just a remark with as many words as there are columns

    edges = named or attributes or keys.roles or cells.says("a?sym|bip|(un)?directed")
    must_be_matrix = keys.format in ("adjacency", "round-trips")
    if must_be_matrix or (keys.format == "auto" and not edges):
        if matrix := as_matrix(cells):
            return from_matrix(matrix, keys)
        if must_be_matrix:
            cells.refuse_ragged_rows()
            raise not_square(keys)
        if cells.width > 2 and keys.unit and cells.header is None:
            cells.refuse_ragged_rows()
            raise InputError(
                "it is not a square matrix of times",
                f"Make it square, or set {keys.key_prefix}columns = {{ latency = 3 }} or the like.",
            )
    if not attributes:
        return read_links(cells, keys, notes)
    graph, what = read_links(cells, keys.model_copy(update={"columns": None}), notes)
    for *_, data in graph.edges(data=True):
        line = data["line"]
        data.clear()
        data.update(attributes.get(line, {}))
    measure_edges(graph, keys, notes)
    return graph, what


def _without_attributes(text: str) -> tuple[str, dict[int, dict[str, str]]]:
    """The text without the dictionaries at the ends of its lines, and those by line."""
    if "}" not in text or not _DICT.search(text):
        return text, {}
    attributes = {}
    for number, line in enumerate(text.split("\n"), start=1):
        if tail := _DICT.search(line):
            attributes[number] = dict(_ITEM.findall(tail[0]))
    return _DICT.sub("", text), attributes


def _names_the_ends(cells: Cells, keys: GraphFileKeys) -> bool:
    header = cells.header or []
    likely = not cells.header_in_comment and all(
        any(may_hold(heading, end) for heading in header) for end in ENDS
    )
    return (likely or names_roles(header, keys, ENDS)) and not recurs_in(header, cells.rows)


def _from_matrix_market(text: str, keys: GraphFileKeys, notes: list[str]) -> tuple[nx.Graph, str]:
    """Its agents count from 1, and its entries are links unless the scenario says otherwise."""
    market = read_matrix_market(text)
    real = abs(market) if market.dtype.kind == "c" else market
    values = sparse.coo_array(real.astype(float))
    weighted = not np.isin(values.data, (0, 1)).all()
    timed = keys.format == "round-trips" or (weighted and (keys.unit or keys.times))
    if not timed:
        keys = keys.model_copy(update={"format": "adjacency"})
        if weighted:
            notes.append(UNUSED_WEIGHTS)
    names = [str(number + 1) for number in range(values.shape[0])]
    banner, _, _ = text.lstrip().partition("\n")
    matrix = Matrix(names, values, signed="skew-symmetric" in banner.casefold())
    graph, what = from_matrix(matrix, keys)
    return graph, f"Matrix Market, {what}"
