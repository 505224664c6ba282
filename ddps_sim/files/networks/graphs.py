"""Graph formats that name themselves: GraphML, GEXF, GML, node-link JSON and Pajek."""

import copy
import io
import json
import re
import shlex
from collections import Counter
from typing import Any
from xml.etree import ElementTree

import networkx as nx
import numpy as np

from ddps_sim.core.errors import InputError, counted
from ddps_sim.core.limits import within_limit
from ddps_sim.files.formats import parsing, top_of
from ddps_sim.files.other_json import has_json_title

_PAJEK_SECTION = re.compile(r"^\s*\*(\w+)[ \t]*(\d*).*((?:\n(?!\s*\*).*)*)", re.M)
_SIGNS = {
    "GraphML": r"<(\w+:)?graphml[\s>]",
    "GEXF": r"<gexf[\s>]",
    "GML": r"^(Creator.*)?\s*(?-i:graph)\s*\[(?!\s*\w+\s*=)",
    "Pajek": r"^\s*\*vertices\s+\d",
    "node-link JSON": r"\A\s*\{",
}


def graph_format(text: str) -> str | None:
    top = top_of(text)
    for what, sign in _SIGNS.items():
        if what == "node-link JSON" and has_json_title(top):
            continue
        if re.search(sign, top, re.M | re.I):
            return what
    return None


def parse_graph(text: str, notes: list[str]) -> tuple[nx.Graph, str] | None:
    """The graph and the name of its format, or None if it is none of these."""
    what = graph_format(text)
    if what is None:
        return None
    parsers = {"GraphML": _graphml, "GEXF": _gexf, "GML": _gml, "Pajek": _pajek}
    with parsing(f"valid {what}"):
        graph = parsers.get(what, _node_link)(text)
    if graph is None:
        return None
    return named_by_label(graph, notes), what


def _xml(text: str, default: str, own: str, directed: str) -> bytes:
    """NetworkX takes no mix of edges, so each undirected one in a mix becomes two directed ones.

    `default` and `own` are the graph's and the edge's attribute for that.
    """
    if "<!ENTITY" in text:  # a few lines of these can expand to gigabytes
        raise InputError("it defines XML entities, which are not supported", "Write them out.")
    root = ElementTree.fromstring(re.sub(r"^(\s*)<\?xml[^>]*>", r"\1", text))
    graphs = root.findall("{*}graph")
    if len(graphs) != 1:
        raise InputError(f"it holds {counted(len(graphs), 'graph')}", "Export one to a file.")
    unmarked = graphs[0].get(default) == "directed"
    edges = []
    for parent in root.iter():
        for edge in parent.findall("{*}edge"):
            mark = edge.attrib.pop(own, None)
            one_way = unmarked if mark is None else mark in (directed, "1")
            edges.append((parent, edge, one_way))
    mixed = any(one_way for *_, one_way in edges)
    graphs[0].set(default, "directed" if mixed else "undirected")
    for parent, edge, one_way in edges:
        edge.attrib.pop("id", None)  # edges that share one would replace each other
        if mixed and not one_way:
            back = copy.deepcopy(edge)
            back.attrib.update(source=edge.attrib["target"], target=edge.attrib["source"])
            parent.append(back)
    return ElementTree.tostring(root)


def _graphml(text: str) -> nx.Graph:
    if "graphdrawing.org/xmlns" not in text:
        text = text.replace("<graphml", '<graphml xmlns="http://graphml.graphdrawing.org/xmlns"', 1)
    xml = _xml(text, "edgedefault", "directed", "true")
    graph = nx.read_graphml(io.BytesIO(xml), force_multigraph=True)
    for *_, data in graph.edges(data=True):
        data.update(graph.graph.get("edge_default", {}) | data)
    return graph


def _gexf(text: str) -> nx.Graph:
    return nx.read_gexf(io.BytesIO(_xml(text, "defaultedgetype", "type", "directed")))


def _gml(text: str) -> nx.Graph:
    # NetworkX refuses repeated edges unless told to expect them, and anything but ASCII.
    text = re.sub(r"^[ \t]*(multigraph|key)\s+\d+[ \t]*$", "", text, flags=re.M)
    text = re.sub(r"(?<=\s)-?(NaN|Inf)(?=\s*$)", "NAN", text, flags=re.M)  # as igraph spells them
    text = re.sub(r"\bgraph\s*\[", "graph [ multigraph 1 ", text, count=1)
    # It would read 1e-05 as 1, and a key e of -5.
    text = re.sub(r'("[^"]*")|(?<=\s)([-+]?\d+)(?=[eE][-+]?\d+\s)', _with_point, text)
    return nx.parse_gml(text.encode("ascii", "xmlcharrefreplace").decode(), label="id")


def _with_point(found: re.Match[str]) -> str:
    return found[1] or f"{found[2]}.0"


def _node_link(text: str) -> nx.Graph | None:
    if not re.search(r'"nodes"\s*:\s*\[', text):
        return None
    data = json.loads(text)
    key = next((key for key in ("edges", "links") if key in data and "nodes" in data), None)
    if key is None:
        return None
    within_limit(len(data["nodes"]), "agents")
    nodes = [node if isinstance(node, dict) else {"id": node} for node in data["nodes"]]
    edges = [{name: value for name, value in edge.items() if name != "key"} for edge in data[key]]
    plain = data | {"nodes": nodes, "edges": edges, "multigraph": True, "graph": {}}
    graph = nx.node_link_graph(plain, edges="edges")
    if len(graph) != len(nodes):
        raise InputError("its links' ends are not the ids of its nodes", "Give each node one id.")
    return graph


def _pajek(text: str) -> nx.Graph:
    """Section by section, as NetworkX would take arcs and edges alike for whichever came first."""
    graph = nx.MultiDiGraph()
    text = re.sub(r"^[ \t]*%.*", "", text.lstrip(), flags=re.M)
    for title, size, body in _PAJEK_SECTION.findall(text):
        kind = title.casefold()
        lines = list(filter(str.strip, body.split("\n")))
        if kind == "vertices" and not graph:
            within_limit(int(size), "agents")
            graph.add_nodes_from(range(1, int(size) + 1))
            for number, *words in map(_pajek_words, lines):
                graph.nodes[int(number)]["label"] = words[0] if words else ""
        elif kind in ("arcs", "edges", "arcslist", "edgeslist"):
            _add_pajek_links(graph, kind, lines)
        elif kind == "matrix":
            _add_pajek_matrix(graph, body)
        elif kind != "network":
            mend = "Set network.lines to the lines above it, which hold the network alone."
            raise InputError(f"its section *{kind} is not supported", mend)
    return graph


def _add_pajek_links(graph: nx.MultiDiGraph, kind: str, lines: list[str]) -> None:
    if kind.endswith("list"):
        part = nx.parse_adjlist(lines, nodetype=int, create_using=nx.MultiDiGraph)
        fewest_links = 0
    else:
        arcs = nx.parse_pajek(["*vertices 0", "*arcs", *lines])
        part = nx.relabel_nodes(arcs, int)
        fewest_links = len(lines)
    if not set(part) <= set(graph) or part.number_of_edges() < fewest_links:
        raise InputError(f"a line of *{kind} does not join two vertices", "Mend it.")
    graph.add_edges_from(part.edges(data=True))
    if kind.startswith("edges"):
        graph.add_edges_from(part.reverse().edges(data=True))


def _add_pajek_matrix(graph: nx.MultiDiGraph, body: str) -> None:
    weights = np.array(body.split(), dtype=float).reshape(len(graph), len(graph))
    within_limit(int(np.count_nonzero(weights)) - len(graph), "links")
    for a, b in np.argwhere(weights).tolist():
        weight = {} if weights[a, b] == 1 else {"weight": weights[a, b]}
        graph.add_edge(a + 1, b + 1, **weight)


def _pajek_words(line: str) -> list[str]:
    return shlex.split(line.replace("'", r"\'") if '"' not in line else line)


def named_by_label(graph: nx.Graph, notes: list[str]) -> nx.Graph:
    """Name agents by their labels. Those that share one are told apart by their ids."""

    def label(node: Any, data: dict[str, Any]) -> str:
        given = next((data[key] for key in ("label", "Label", "name") if key in data), None)
        text = "" if given is None else str(given).strip()
        return text or str(node)

    labels = {node: label(node, data) for node, data in graph.nodes(data=True)}
    uses = Counter(labels.values())
    shared = {node: f"{name} #{node}" for node, name in labels.items() if uses[name] > 1}
    if len(set((labels | shared).values())) < len(graph):
        raise InputError("two agents have the same name as text", "Rename one.")
    if shared:
        example = next(iter(shared.values()))
        notes.append(
            f'{counted(len(shared), "agent")} share labels; their ids are added: "{example}".'
        )
    return nx.relabel_nodes(graph, labels | shared)
