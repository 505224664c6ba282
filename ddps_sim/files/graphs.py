"""Graph formats that name themselves: GraphML, GML and Matrix Market."""

import io
import re
from collections import Counter
from collections.abc import Collection
from typing import Any
from xml.etree.ElementTree import ParseError

import networkx as nx

from ddps_sim.core.errors import InputError, counted, listing
from ddps_sim.core.limits import within_limit

UNUSED_WEIGHTS = "The edges' weights are not used. network.weights sets those of A and B."


def parse_graphml(text: str, notes: list[str]) -> nx.Graph:
    if "<!ENTITY" in text:  # a few lines of these can expand to gigabytes
        raise InputError("it defines XML entities, which are not supported", "Write them out.")
    try:
        graph = nx.parse_graphml(re.sub(r"^\s*<\?xml[^>]*>", "", text))
    except (nx.NetworkXError, ParseError, KeyError, ValueError, TypeError) as error:
        raise InputError(f"it is not valid GraphML ({error})", "Export it again.") from None
    return named_by_label(graph, notes)


def parse_gml(text: str, notes: list[str]) -> nx.Graph:
    # NetworkX refuses repeated edges unless told to expect them, and anything but ASCII.
    text = re.sub(r"^\s*(multigraph|key)\s+\d+\s*$", "", text, flags=re.M)
    text = re.sub(r"(?<=\s)-?(NaN|Inf)(?=\s*$)", "NAN", text, flags=re.M)  # as igraph spells them
    text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", text, count=1)
    try:
        graph = nx.parse_gml(text.encode("ascii", "xmlcharrefreplace").decode(), label="id")
    except (nx.NetworkXError, ValueError, TypeError, AttributeError, RecursionError) as error:
        raise InputError(f"it is not valid GML ({error})", "Export it again.") from None
    return named_by_label(graph, notes)


def parse_matrix_market(text: str) -> nx.Graph:
    from scipy import io as scipy_io
    from scipy import sparse

    raw = "\n".join(filter(None, map(str.strip, text.split("\n")))).encode() + b"\n"
    try:
        rows, columns, entries, *_ = scipy_io.mminfo(io.BytesIO(raw))
        if rows != columns:
            raise InputError(f"it is {rows} by {columns}", "An adjacency matrix is square.")
        within_limit(rows, "agents")
        within_limit(entries, "links")
        matrix = sparse.coo_array(scipy_io.mmread(io.BytesIO(raw), spmatrix=False))
    except InputError:
        raise
    except (ValueError, OverflowError) as error:
        raise InputError(f"it is not valid Matrix Market ({error})", "Export it again.") from None
    matrix.eliminate_zeros()
    graph = nx.MultiDiGraph()
    graph.add_nodes_from(range(1, rows + 1))
    edges = zip((matrix.row + 1).tolist(), (matrix.col + 1).tolist(), strict=True)
    graph.add_edges_from(edges, **({"weight": None} if (matrix.data != 1).any() else {}))
    return graph


def note_unread(attributes: Collection[object], notes: list[str]) -> None:
    """An edge's attributes have no standard names or units, so none is taken as a measurement."""
    pattern = re.compile("latenc|delay|rtt|loss|pdr", re.I)
    if names := sorted({str(name) for name in attributes if pattern.search(str(name))}):
        notes.append(f"Not read from the edges: {listing(names)}. A link table can give them.")
    if {"weight", "value"} & {str(name).casefold() for name in attributes}:
        notes.append(UNUSED_WEIGHTS)


def named_by_label(graph: nx.Graph, notes: list[str]) -> nx.Graph:
    """Name agents by their labels. Those that share one are told apart by their ids."""

    def label(node: Any, data: dict[str, Any]) -> str:
        given = next((data[key] for key in ("label", "Label", "name") if key in data), None)
        return ("" if given is None else str(given).strip()) or str(node)

    labels = {node: label(node, data) for node, data in graph.nodes(data=True)}
    uses = Counter(labels.values())
    shared = {node: f"{name} #{node}" for node, name in labels.items() if uses[name] > 1}
    if shared:
        example = next(iter(shared.values()))
        notes.append(
            f'{counted(len(shared), "agent")} share labels; their ids are added: "{example}".'
        )
    return nx.relabel_nodes(graph, labels | shared)
