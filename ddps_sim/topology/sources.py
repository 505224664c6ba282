"""Whatever the graph came from, make it simple, directed and strongly connected."""

from collections import defaultdict
from pathlib import Path
from statistics import fmean
from typing import Any

import networkx as nx

from ddps_sim.core.errors import InputError, counted, listing, located, suggest
from ddps_sim.core.limits import within_limit
from ddps_sim.core.randomness import Key
from ddps_sim.files.networks.attributes import measure_edges
from ddps_sim.files.networks.graphs import named_by_label
from ddps_sim.files.networks.networks import read_network
from ddps_sim.topology.generators import generate
from ddps_sim.topology.keys import NetworkKeys

EDGES_PER_LINK = 10  # that a source may have before its repeated edges are merged


def load_digraph(keys: NetworkKeys, folder: Path, seed: Key, notes: list[str]) -> nx.DiGraph:
    """Agents are named by strings, in numerical order if all are numbers."""
    source = _source(keys, folder, seed, notes)
    if not len(source):
        raise InputError("the network has no agents", "Give it at least one.")
    within_limit(len(source), "agents")
    within_limit(source.number_of_edges() / EDGES_PER_LINK, "links")
    if keys.agents not in (None, len(source)):
        raise InputError(f"agents is {keys.agents}, but the graph has {len(source)}", "Remove it.")
    both_ways = keys.undirected or not source.is_directed()
    graph = _simple(source, both_ways, notes)
    within_limit(graph.number_of_edges(), "links")
    dead = [(a, b) for a, b, loss in graph.edges(data="loss") if loss == 1]
    if dead:
        graph.remove_edges_from(dead)
        named = listing(f"{sender} to {receiver}" for sender, receiver in dead)
        notes.append(f"Dropped {counted(len(dead), 'link')} on which nothing arrives: {named}.")
    with located(folder / keys.file if keys.file else ""):
        try:
            return _connected(graph, keys.component == "largest", both_ways, notes)
        except InputError as error:
            if dead:
                error.cause += ", as a link on which nothing arrives is no link"
            raise


def _source(keys: NetworkKeys, folder: Path, seed: Key, notes: list[str]) -> nx.Graph:
    if keys.file is not None:
        return read_network(folder / keys.file, keys, notes)
    if keys.backbone is not None:
        return _backbone(keys.backbone, notes)
    if keys.graph is not None:
        if not isinstance(keys.graph, nx.Graph):
            raise InputError("graph is not a NetworkX graph", "Give one, or use edges or file.")
        graph = keys.graph.copy()  # the caller's own is left as it is
        measure_edges(graph, keys, notes)
        return graph
    if keys.edges is not None:
        lone_agents = 0 if keys.edges else keys.agents or 0
        graph = nx.empty_graph(lone_agents, nx.MultiDiGraph)
        graph.add_edges_from((str(a).strip(), str(b).strip()) for a, b in keys.edges)
        return graph
    radios, places = generate(keys, seed.child("graph").generator())
    graph = nx.DiGraph()
    graph.add_nodes_from((agent, {"xy": tuple(place)}) for agent, place in enumerate(places))
    graph.add_edges_from(radios.pairs)
    return graph


def _backbone(name: str, notes: list[str]) -> nx.Graph:
    try:
        import topohub
    except ImportError:
        raise InputError("backbone needs the topohub package", "Run: pip install topohub") from None
    root = Path(topohub.__file__).parent / "data"
    known = [path.relative_to(root).with_suffix("").as_posix() for path in root.rglob("*.json")]
    wanted = name.strip().casefold()
    found = sorted(
        key for key in known if wanted in (key.casefold(), key.casefold().split("/")[-1])
    )
    if len(found) != 1:
        mend = f"Choose from {listing(found)}." if found else suggest(name, sorted(known))
        raise InputError(f'topohub has no single network "{name}"', mend)
    graph = nx.node_link_graph(topohub.get(found[0]), edges="edges")
    for _, data in graph.nodes(data=True):
        if found[0].startswith("gabriel"):  # synthetic, on a plane
            data["xy"] = data["pos"]
        elif "pos" in data:
            data["longitude"], data["latitude"] = data["pos"]
    notes.append(f"{found[0]}: from topohub.")
    return named_by_label(graph, notes)


def _simple(source: nx.Graph, both_ways: bool, notes: list[str]) -> nx.DiGraph:
    names = {node: str(node) for node in source}
    if len(set(names.values())) < len(names):
        raise InputError("two agents have the same name as text", "Rename one.")
    numbered = all(name.removeprefix("-").isdecimal() for name in names.values())
    order = sorted(source, key=lambda node: int(names[node])) if numbered else source

    rows: dict[tuple[str, str], list[dict[str, Any]]] = defaultdict(list)
    loops = 0
    for sender, receiver, data in source.edges(data=True):
        if sender == receiver:
            loops += 1
            continue
        rows[names[sender], names[receiver]].append(data.get("measured", {}))
        if both_ways:
            rows[names[receiver], names[sender]].append(data.get("measured", {}))

    graph = nx.DiGraph()
    graph.add_nodes_from((names[node], source.nodes[node]) for node in order)
    for pair, repeats in rows.items():
        keys = {key for row in repeats for key in row}
        means = {key: fmean(row[key] for row in repeats if key in row) for key in keys}
        graph.add_edge(*pair, **means)
    if both_ways and rows:
        notes.append("Each undirected edge became two links.")
    merged = sum(map(len, rows.values())) - len(rows)
    if both_ways:
        merged //= 2
    if merged:
        has_figures = any(figures for *_, figures in graph.edges.data())
        averaged = ", averaging their figures" if has_figures else ""
        notes.append(f"Merged {counted(merged, 'repeated edge')}{averaged}.")
    if loops:
        notes.append(f"Dropped {counted(loops, 'self-loop')}: self-weights are implied.")
    return graph


def _connected(
    graph: nx.DiGraph, keep_largest: bool, both_ways: bool, notes: list[str]
) -> nx.DiGraph:
    parts = list(nx.strongly_connected_components(graph))
    if len(parts) == 1:
        return graph
    rank = {name: number for number, name in enumerate(graph)}  # sets have no fixed order
    largest = max(parts, key=lambda part: (len(part), -min(rank[name] for name in part)))
    outside = [name for name in graph if name not in largest]
    if keep_largest and len(largest) == 1:
        if both_ways:
            mend = "Add links."
        else:
            mend = "If each edge goes both ways, set network.undirected = true."
        raise InputError(
            "no two agents can reach each other, so the largest part is one agent", mend
        )
    if keep_largest:
        notes.append(
            f"Kept the largest strongly connected part: {len(largest):,} of {len(graph):,} agents, "
            f"without {listing(outside)}."
        )
        graph.remove_nodes_from(outside)
        return graph
    inside = next(name for name in graph if name in largest)
    ends = (inside, outside[0]) if nx.has_path(graph, outside[0], inside) else (outside[0], inside)
    mends = ["Add links"]
    if not both_ways:
        mends.append("set network.undirected = true")
    if len(largest) > 1:
        kept = f"{len(largest):,} of its {len(graph):,} agents"
        mends.append(f'set network.component = "largest" to keep {kept}')
    raise InputError(
        f"the graph is not strongly connected: agent {ends[0]} cannot reach agent {ends[1]}",
        f"{', or '.join(mends)}.",
    )
