"""The network that every run of a scenario shares: its graph and its healthy timing."""

from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from ddps_sim.core.distributions import Distribution, constant
from ddps_sim.core.errors import InputError, counted, located
from ddps_sim.core.graph import Graph
from ddps_sim.core.randomness import Key
from ddps_sim.core.units import nanoseconds, show_duration
from ddps_sim.files.keys import GraphFileKeys
from ddps_sim.topology.generators import generate
from ddps_sim.topology.keys import NetworkKeys, RoundTripsFile, with_shared_keys
from ddps_sim.topology.weights import weighted

DEFAULT_LATENCY = constant(0.005)
EARTH_RADIUS = 6371.0  # km
FIBRE_SPEED = 200_000.0  # km a second
LARGEST_LATITUDE = 90  # degrees
LARGEST_LONGITUDE = 360  # degrees


@dataclass(frozen=True, eq=False)
class Topology:
    """A graph, with how long each link and each agent takes when nothing is wrong."""

    graph: Graph
    latency: list[Distribution]  # by link
    compute: list[Distribution]  # by agent
    loss: np.ndarray | None  # by link, if it was measured
    places: np.ndarray  # [agent, (x, y)] for drawing, NaN where unknown

    @cached_property
    def longest_latency(self) -> int:
        """In nanoseconds, as are the next two."""
        return _longest(self.latency)

    @cached_property
    def longest_compute(self) -> int:
        return _longest(self.compute)

    @cached_property
    def quickest_compute(self) -> float:
        """The lowest median, in seconds."""
        return min(law.quantile(0.5) for law in _distinct(self.compute))

    @cached_property
    def steady(self) -> "Topology":
        """The same graph with fixed times, on which a synchronous run is quickest to simulate."""
        fixed: list[Distribution] = [DEFAULT_LATENCY]
        latency = fixed * len(self.latency)
        compute = fixed * len(self.compute)
        return Topology(self.graph, latency, compute, None, self.places)

    @property
    def healthy_round(self) -> int:
        return self.longest_compute + self.longest_latency


def _distinct(laws: list[Distribution]) -> list[Distribution]:
    return list({id(law): law for law in laws}.values())


def _longest(laws: list[Distribution]) -> int:
    return nanoseconds(max((law.longest for law in _distinct(laws)), default=0))


def build_topology(keys: NetworkKeys, folder: Path, seed: Key, notes: list[str]) -> Topology:
    with located(place="network"):
        graph, places, degrees, edges = _source(keys, folder, seed, notes)
    graph = weighted(graph, keys.weights, folder, notes)

    if keys.latency == "distance":
        with located(place="network.latency"):
            latency = _filled(_by_distance(graph, degrees, notes), notes)
    elif isinstance(keys.latency, Distribution):
        if keys.round_trips or any("latency" in edge for edge in edges):
            notes.append("network.latency replaces the measured latencies.")
        latency = [keys.latency] * graph.links
    elif keys.round_trips:
        with located(place="network.round_trips"):
            latency = _filled(_by_round_trip(graph, keys, folder, notes), notes)
    elif edges:
        latency = _filled(np.array([edge.get("latency", np.nan) for edge in edges]), notes)
    else:
        latency = [DEFAULT_LATENCY] * graph.links

    compute = [keys.compute] * graph.agents
    for index, override in enumerate(keys.override):
        with located(place=f"network.override.{index}"):
            for pair in override.links:
                latency[graph.link(*pair)] = override.latency or DEFAULT_LATENCY
            for name in override.agents:
                compute[graph.agent(name)] = override.compute or keys.compute

    return Topology(graph, latency, compute, _measured_loss(graph, edges, notes), places)


def _source(
    keys: NetworkKeys, folder: Path, seed: Key, notes: list[str]
) -> tuple[Graph, np.ndarray, np.ndarray, list[dict[str, Any]]]:
    """The graph, each agent's place and its longitude and latitude, and each link's figures."""
    needs_networkx = keys.built_in == "geometric" and (keys.radius or keys.undirected)
    if keys.built_in and not needs_networkx:
        graph, places = generate(keys, seed.child("graph").generator())
        return graph, places, np.full_like(places, np.nan), []
    from ddps_sim.topology.sources import load_digraph  # NetworkX is slow to import

    digraph = load_digraph(keys, folder, seed, notes)
    number = {name: index for index, name in enumerate(digraph)}
    graph = Graph.of(list(digraph), ((number[a], number[b]) for a, b in digraph.edges))
    edges = [digraph.edges[graph.names[a], graph.names[b]] for a, b in graph.pairs]
    nodes = [data for _, data in digraph.nodes(data=True)]
    degrees = np.array([_longitude_and_latitude(node) for node in nodes])
    places = degrees
    if all("xy" in node for node in nodes):
        places = np.array([node["xy"] for node in nodes])
    return graph, places, degrees, edges


def _measured_loss(graph: Graph, edges: list[Any], notes: list[str]) -> np.ndarray | None:
    loss = np.array([edge.get("loss", np.nan) for edge in edges])
    if np.isnan(loss).all():
        return None
    if np.isnan(loss).any():
        sender, receiver = graph.pairs[np.isnan(loss).argmax()]
        link = f"from {graph.names[sender]} to {graph.names[receiver]}"
        cause = f"the table has no loss figure for the link {link}"
        raise InputError(cause, "Fill it in, or remove its rows.", place="network.file")
    notes.append(f"Measured loss, mean {loss.mean():.1%}, strikes every run but the ideal.")
    return loss


def _filled(seconds: np.ndarray, notes: list[str]) -> list[Distribution]:
    """Constant latencies, with the median of the known ones for the rest."""
    unknown = np.isnan(seconds)
    if unknown.all():
        return [DEFAULT_LATENCY] * len(seconds)
    median = float(np.median(seconds[~unknown]))
    if unknown.any():
        links = counted(int(unknown.sum()), "link")
        notes.append(f"{links} of unknown latency got the median, {show_duration(median)}.")
    return [constant(nanoseconds(time) / 1e9) for time in np.where(unknown, median, seconds)]


def _longitude_and_latitude(node: dict[str, Any]) -> tuple[float, float]:
    keys = {str(key).casefold(): value for key, value in node.items()}
    try:
        longitude = float(next(keys[k] for k in ("longitude", "lon", "long", "lng") if k in keys))
        latitude = float(next(keys[k] for k in ("latitude", "lat") if k in keys))
    except (StopIteration, TypeError, ValueError):
        return np.nan, np.nan
    if abs(latitude) <= LARGEST_LATITUDE and abs(longitude) <= LARGEST_LONGITUDE:
        return longitude, latitude
    return np.nan, np.nan


def _by_distance(graph: Graph, degrees: np.ndarray, notes: list[str]) -> np.ndarray:
    """Light in fibre along the great circle, by the haversine formula."""
    start = np.radians(degrees[graph.senders]).T  # [(longitude, latitude), link]
    end = np.radians(degrees[graph.receivers]).T
    east, north = np.sin((start - end) / 2) ** 2
    haversine = north + np.cos(start[1]) * np.cos(end[1]) * east
    km = 2 * EARTH_RADIUS * np.arcsin(np.sqrt(haversine).clip(0, 1))
    if np.isnan(km).all():
        raise InputError("no link has a longitude and latitude at both ends", "Give a duration.")
    unplaced = int(np.isnan(degrees[:, 0]).sum())
    rest = f"; {counted(unplaced, 'agent')} without coordinates" if unplaced else ""
    notes.append(f"Latency by great-circle distance at 200 km a millisecond{rest}.")
    return km / FIBRE_SPEED


def _by_round_trip(graph: Graph, keys: NetworkKeys, folder: Path, notes: list[str]) -> np.ndarray:
    from ddps_sim.files.networks.networks import read_network

    file = keys.round_trips
    reading: GraphFileKeys = keys
    if isinstance(file, RoundTripsFile):
        apart = ("lines", "variable") if keys.file else ()  # they choose a part of that file
        reading = with_shared_keys(file, keys, but=apart)
        file = file.file
    reading = reading.model_copy(update={"format": "round-trips", "columns": None})
    matrix = read_network(folder / file, reading, notes)
    strangers = [name for name in graph.names if name not in matrix]
    if strangers:
        raise InputError(
            f'the matrix has no agent "{strangers[0]}"',
            "Label its rows with the agents' names. Without labels they count from 0.",
        )

    def one_way(sender: str, receiver: str) -> float:
        edge = matrix.get_edge_data(sender, receiver) or matrix.get_edge_data(receiver, sender)
        return edge["measured"].get("latency", np.nan) if edge else np.nan

    return np.array([one_way(graph.names[a], graph.names[b]) for a, b in graph.pairs])
