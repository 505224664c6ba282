"""A network from a file of any supported kind.

An edge's `measured` attribute may hold `latency` (one way, in seconds) and `loss`. Repeated edges
and self-loops are kept here.
"""

import re
from dataclasses import replace
from pathlib import Path

import networkx as nx
import numpy as np
from scipy import sparse

from ddps_sim.core.errors import InputError, listing
from ddps_sim.core.limits import within_limit
from ddps_sim.core.units import LONGEST_DURATION, SECONDS
from ddps_sim.files.arrays import is_matrix_market, read_arrays, read_matrix_market
from ddps_sim.files.formats import refuse_known_text, refuse_sections, top_of
from ddps_sim.files.keys import GraphFileKeys
from ddps_sim.files.networks.attributes import UNUSED_WEIGHTS, measure_edges
from ddps_sim.files.networks.graphs import parse_graph
from ddps_sim.files.networks.links import ENDS, read_links
from ddps_sim.files.networks.matrices import Matrix, as_matrix, not_square, or_one_way, the_square
from ddps_sim.files.networks.sizes import check_text
from ddps_sim.files.tables.cells import recurs_in
from ddps_sim.files.tables.measures import STANDS_OUT, sentinels
from ddps_sim.files.tables.roles import may_hold, names_roles
from ddps_sim.files.tables.tables import read_cells
from ddps_sim.files.text import Contents, opened

FORMATS = (
    "an edge list, a link table, GraphML, GML, GEXF, Pajek, node-link JSON, or a square matrix as "
    "text, Matrix Market, .npy or .mat"
)
LOWEST_SMALL_WEIGHT = -99  # below it, nines may mean no link even among negative weights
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
    if (arrays := read_arrays(file, keys, notes, square=True)) is not None:
        return _from_matrix(the_square(arrays, keys), keys)
    check_text(file, keys)
    text = file.text(FORMATS, notes, keys)
    if parsed := parse_graph(text, notes):
        measure_edges(parsed[0], keys, notes)
        return parsed
    if is_matrix_market(text):
        market = read_matrix_market(text)
        real = abs(market) if market.dtype.kind == "c" else market
        signed = "skew-symmetric" in text.lstrip().partition("\n")[0].casefold()
        return _from_matrix_market(Matrix(None, real.astype(float), signed=signed), keys, notes)
    if file.suffix == ".adjlist":
        lines = filter(str.strip, (line.partition("#")[0] for line in text.split("\n")))
        return nx.parse_adjlist(lines, create_using=nx.MultiDiGraph), "an adjacency list"
    refuse_sections(text, keys)
    refuse_known_text(text, file, FORMATS)
    return _tabular(text, file.name, keys, notes)


def _tabular(text: str, name: str, keys: GraphFileKeys, notes: list[str]) -> tuple[nx.Graph, str]:
    attributes = {}
    if "}" in text and _DICT.search(text):
        tails = enumerate(map(_DICT.search, text.split("\n")), start=1)
        attributes = {line: dict(_ITEM.findall(tail[0])) for line, tail in tails if tail}
        text = _DICT.sub("", text)
    if re.search(r"^\(.*,.*\).\(", top_of(text), re.M):  # agents named by tuples
        text = re.sub(r"\([^()\n]*\)", r'"\g<0>"', text)
    cells = read_cells(text, name, keys, notes, lambda row: names_roles(row, keys, ENDS))
    header = cells.header or []
    likely = not cells.header_in_comment and all(
        any(may_hold(heading, end) for heading in header) for end in ENDS
    )
    named = (likely or names_roles(header, keys, ENDS)) and not recurs_in(header, cells.rows)
    if cells.header_in_comment and cells.separator == " " and not named:
        cells.header = None  # just a remark with as many words as there are columns

    edges = named or attributes or keys.roles or cells.says("a?sym|bip|(un)?directed")
    if keys.format in ("adjacency", "round-trips") or (keys.format == "auto" and not edges):
        if matrix := as_matrix(cells):
            return _from_matrix(matrix, keys)
        if keys.format != "auto" or (cells.width > 2 and keys.unit and cells.header is None):
            cells.refuse_ragged_rows()
            if keys.format != "auto":
                raise not_square(keys)
            raise InputError(
                "it is not a square matrix of times",
                f"Make it square, or set {keys.key_prefix}columns = {{ latency = 3 }} or the like.",
            )
    plain = keys.model_copy(update={"columns": None}) if attributes else keys
    graph, what = read_links(cells, plain, notes)
    for *_, data in graph.edges(data=True) if attributes else ():
        line = data["line"]
        data.clear()
        data.update(attributes.get(line, {}))
    if attributes:
        measure_edges(graph, keys, notes)
    return graph, what


def _from_matrix_market(
    matrix: Matrix, keys: GraphFileKeys, notes: list[str]
) -> tuple[nx.Graph, str]:
    """Its agents count from 1, and its entries are links unless the scenario says otherwise."""
    values = sparse.coo_array(matrix.values)
    weighted = not np.isin(values.data, (0, 1)).all()
    if keys.format != "round-trips" and not (weighted and (keys.unit or keys.times)):
        keys = keys.model_copy(update={"format": "adjacency"})
        notes += [UNUSED_WEIGHTS] * weighted
    names = [str(number + 1) for number in range(values.shape[0])]
    graph, what = _from_matrix(replace(matrix, names=names, values=values), keys)
    return graph, f"Matrix Market, {what}"


def _from_matrix(matrix: Matrix, keys: GraphFileKeys) -> tuple[nx.DiGraph, str]:
    size = matrix.values.shape[0]
    keys = keys.model_copy(update={"unit": matrix.unit or keys.unit})
    entries = sparse.coo_array(matrix.values)
    entries.sum_duplicates()
    rows, columns, values = entries.row, entries.col, entries.data
    apart, filled = rows != columns, np.isfinite(values) & (values != 0)
    timed = keys.format == "round-trips" or (keys.format == "auto" and (keys.unit or keys.times))
    marked = sentinels(np.where(filled, values, 0), SECONDS[keys.unit] if keys.unit else np.nan)
    marked = filled & (marked | (bool(timed) & (values < 0)))
    if not timed:
        marked &= ~_signed_weights(values, marked, apart, matrix.signed)
    # Without times, -1 may be a weight. It means no link where nothing else could mean that.
    full = (filled & apart).sum() == size * (size - 1)
    if not timed and not (full and (values[apart & ~marked] > 0).any()):
        if keys.format == "auto" and (marked & apart).any() and (values[apart] > 0).any():
            raise InputError(
                f"{values[marked & apart][0]:.0f} could be a weight or mean that there is no link",
                f'For weights, set {keys.key_prefix}format = "adjacency". Otherwise write 0.',
            )
        marked[:] = False
    linked = filled & ~marked
    binary = (values[linked] == 1).all()
    small = size <= 4 and matrix.names is None  # could as well be a few weighted edges
    dense = (values[linked] > 0).sum() > size**2 / 2
    if keys.format == "auto" and not timed and not binary and (small or dense):
        raise InputError(
            "it is a square table that could hold round-trip times or weights",
            f'For times, set {keys.key_prefix}unit = "ms" (or "s", "us").{or_one_way(keys)} '
            f'For weights, set {keys.key_prefix}format = "adjacency" or "edges".',
        )
    within_limit(linked.sum(), "links")

    names = matrix.names or [str(number) for number in range(size)]
    if keys.sender == "column":
        rows, columns = columns, rows
    pairs = [(names[a], names[b]) for a, b in zip(rows[linked], columns[linked], strict=True)]
    graph = nx.DiGraph()
    graph.add_nodes_from(names)
    graph.add_edges_from(pairs)
    what = "an adjacency matrix" + ("" if binary else ", ignoring its weights")
    if timed:
        seconds = _one_way_seconds(values[linked], pairs, keys)
        figures = {pair: {"latency": time} for pair, time in zip(pairs, seconds, strict=True)}
        nx.set_edge_attributes(graph, figures, "measured")
        what = (
            f"round trips in {keys.unit}, halved"
            if keys.halves(True)
            else f"one-way times in {keys.unit}"
        )
        what += f"; {size * (size - 1) - (linked & apart).sum():,} pairs have no measurement"
    if (marked & apart).any():
        what += f"; {listing(f'{value:.10g}' for value in np.unique(values[marked]))} is no link"
    direction = (
        "column sends to the rows" if keys.sender == "column" else "row sends to the columns"
    )
    return graph, f"{what}{matrix.remark}; each {direction}"


def _signed_weights(
    values: np.ndarray, marked: np.ndarray, apart: np.ndarray, signed: bool
) -> np.ndarray:
    """The negative entries that are weights. Beside other negative numbers, -1 is one of them."""
    ordinary = values[~marked & np.isfinite(values)]
    stands_out = values < min(LOWEST_SMALL_WEIGHT, -STANDS_OUT * abs(ordinary).max(initial=0))
    negative = (values < 0) & ~stands_out
    if signed or (ordinary < 0).any() or len(np.unique(values[negative & apart])) > 1:
        return negative
    return np.zeros_like(negative)


def _one_way_seconds(
    values: np.ndarray, pairs: list[tuple[str, str]], keys: GraphFileKeys
) -> list[float]:
    if keys.unit is None:
        mend = f'Set {keys.key_prefix}unit = "ms" (or "s", "us").{or_one_way(keys)}'
        raise InputError("the times have no unit", mend)
    seconds = values * SECONDS[keys.unit] / (1 + keys.halves(True))
    if (wrong := seconds > LONGEST_DURATION).any():
        place = "from {} to {}".format(*pairs[wrong.argmax()])
        cause = f"{values[wrong][0]:g} is not a usable time"
        raise InputError(cause, "Mend or empty the cell.", place=place)
    return seconds.tolist()
