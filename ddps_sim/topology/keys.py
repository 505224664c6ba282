"""The `[network]` table."""

import os
from collections.abc import Collection, Mapping
from typing import Annotated, Any, ClassVar, Literal, Self, TypeVar

import numpy as np
from pydantic import (
    BeforeValidator,
    PlainSerializer,
    PlainValidator,
    PositiveFloat,
    PositiveInt,
    WithJsonSchema,
    field_validator,
    model_validator,
)

from ddps_sim.core.distributions import (
    Distribution,
    RandomDuration,
    constant,
    read_distribution,
    write_distribution,
)
from ddps_sim.core.errors import InputError, listing
from ddps_sim.core.graph import Name
from ddps_sim.core.limits import within_limit
from ddps_sim.core.parts import Table, plain_word
from ddps_sim.files.keys import FileKeys, FilePath, GraphFileKeys

Keys = TypeVar("Keys", bound=FileKeys)
Shape = Literal[
    "ring",
    "line",
    "star",
    "complete",
    "grid",
    "torus",
    "exponential",
    "geometric",
    "random",
    "paper",
]


def _read_latency(given: Any) -> Distribution | str:
    return "distance" if plain_word(given) == "distance" else read_distribution(given)


def _write_latency(latency: Any) -> Any:
    return latency if isinstance(latency, str) else write_distribution(latency)


Latency = Annotated[
    Distribution | Literal["distance"],
    PlainValidator(_read_latency),
    PlainSerializer(_write_latency),
    WithJsonSchema({"title": "duration or distribution", "family": "distribution"}),
]
SomeGraph = Annotated[
    Any, PlainSerializer(lambda graph: "<NetworkX graph>"), WithJsonSchema({"title": "graph"})
]


class Override(Table):
    """A latency for chosen links, or a compute time for chosen agents."""

    links: list[tuple[Name, Name]] = []
    """The links, each as [sender, receiver]."""
    latency: RandomDuration | None = None
    """Their latency."""
    agents: list[Name] = []
    """The agents."""
    compute: RandomDuration | None = None
    """Their compute time."""

    @model_validator(mode="after")
    def _paired(self) -> Self:
        links_paired = bool(self.links) == (self.latency is not None)
        agents_paired = bool(self.agents) == (self.compute is not None)
        if not (links_paired and agents_paired):
            raise InputError("it is incomplete", "Give links with latency, or agents with compute.")
        return self


class MatrixFile(FileKeys):
    """A file of weights with keys of its own."""

    file: FilePath
    """The file."""

    key_prefix: ClassVar[str] = "the matrix's "


class RoundTripsFile(GraphFileKeys):
    """A matrix of round trips with keys of its own."""

    file: FilePath
    """The file."""

    key_prefix: ClassVar[str] = "network.round_trips."


def with_shared_keys(own: Keys, outer: FileKeys, but: Collection[str] = ()) -> Keys:
    """A file's own keys, and for the rest those of the table that names it."""
    unset = type(own).model_fields.keys() - own.model_fields_set
    shared = outer.model_fields_set & unset
    return own.model_copy(update={key: getattr(outer, key) for key in shared if key not in but})


def _matrix(given: Any) -> Any:
    return MatrixFile.model_validate(given) if isinstance(given, Mapping) else given


def _round_trips(given: Any) -> str | RoundTripsFile | None:
    if given is None:
        return None
    if isinstance(given, str | os.PathLike):
        return os.fspath(given)
    return RoundTripsFile.model_validate(given)


def _plain_matrix(matrix: Any) -> Any:
    if isinstance(matrix, FileKeys):
        return matrix.model_dump(exclude_unset=True, exclude_none=True)
    if hasattr(matrix, "toarray"):
        return "<sparse matrix>"
    if isinstance(matrix, str | os.PathLike):
        return os.fspath(matrix)
    return np.asarray(matrix).tolist()


Matrix = Annotated[
    Any,
    BeforeValidator(_matrix),
    PlainSerializer(_plain_matrix),
    WithJsonSchema({"type": ["array", "string", "object"]}),
]
RoundTrips = Annotated[
    Any,
    BeforeValidator(_round_trips),
    PlainSerializer(lambda given: None if given is None else _plain_matrix(given)),
    WithJsonSchema({"type": ["string", "object"]}),
]


class Weights(FileKeys):
    """Given weights, each as nested lists, an array or a file. Entry (i, j) is on the link from j
    to i, as in the paper. A file may have keys of its own, as in
    { file = "w.mat", variable = "A" }."""

    pull: Matrix = None
    """A, whose rows sum to 1. Unset: uniform."""
    push: Matrix = None
    """B, whose columns sum to 1. Unset: uniform."""

    key_prefix: ClassVar[str] = "network.weights."


class _GraphSources(Table):
    """A class of their own puts these keys before the inherited ones in the reference."""

    topology: Shape | None = None
    """A built-in graph. Unset: paper, or random if agents is given."""
    agents: PositiveInt | None = None
    """The size of a topology. Unset: 10."""
    links: PositiveInt | None = None
    """random: the number of links. Unset: two an agent."""
    radius: PositiveFloat | None = None
    """geometric: the mean range of a sender in the unit square. Unset: enough to connect them."""
    edges: list[tuple[Name, Name]] | None = None
    """The links, each as [sender, receiver]."""
    file: FilePath | None = None
    """An edge list, a link table, GraphML, GML, GEXF, Pajek, node-link JSON, or an adjacency or
    round-trip matrix as text, Matrix Market, .npy or .mat."""
    backbone: str | None = None
    """A network of the optional topohub package, such as "topozoo/Abilene"."""
    graph: SomeGraph = None
    """From Python: a NetworkX graph."""


class NetworkKeys(GraphFileKeys, _GraphSources):
    """Who sends to whom, and how long it takes. Give one of topology, edges, file and backbone."""

    undirected: bool = False
    """Make every edge two links."""
    component: Literal["all", "largest"] = "all"
    """Keep only the largest strongly connected part."""
    weights: Literal["uniform", "metropolis"] | Weights = "uniform"
    """The paper's A and B: a rule, or { pull, push }."""
    latency: Latency | None = None
    """The one-way latency, or "distance" to take it from coordinates. Unset: measured, or 5ms."""
    round_trips: RoundTrips = None
    """A round-trip matrix that gives this graph's links their latencies. The keys that say how
    a file is written hold for it too, unless it has its own, as in
    { file = "rtt.mat", variable = "D" }."""
    compute: RandomDuration = constant(0.001)
    """The time that an agent computes in each round."""
    override: list[Override] = []
    """Other times for some: { links, latency } or { agents, compute }."""

    @field_validator("agents", "links")
    @classmethod
    def _not_too_many(cls, count: int | None, info: Any) -> int | None:
        within_limit(count or 0, info.field_name)
        return count

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        keys = ("topology", "edges", "file", "backbone", "graph")
        given = [key for key in keys if getattr(self, key) is not None]
        if len(given) > 1:
            raise InputError(f"{listing(given)} each describe the graph", "Keep one.")
        for key, topology in (("links", "random"), ("radius", "geometric")):
            if getattr(self, key) and self.built_in != topology:
                mend = f'Remove it, or set topology = "{topology}".'
                raise InputError(f"it is only for the {topology} topology", mend, place=key)
        return self

    @property
    def built_in(self) -> Shape | None:
        if any(source is not None for source in (self.edges, self.file, self.backbone, self.graph)):
            return None
        if self.topology:
            return self.topology
        return "random" if self.agents or self.links else "paper"
