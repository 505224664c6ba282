"""Latency and loss on the edges of a graph. Their attributes are read as a link table's columns."""

import networkx as nx
import numpy as np

from ddps_sim.core.errors import InputError, listing
from ddps_sim.files.formats import MOST_LISTED
from ddps_sim.files.keys import MeasureKeys
from ddps_sim.files.tables.cells import Cells
from ddps_sim.files.tables.measures import read_measures, with_likely_roles
from ddps_sim.files.tables.roles import find_roles, looks_measured

UNUSED_WEIGHTS = "The edges' weights are not used. network.weights sets those of A and B."
_FIGURES = {"latency": {"latency", "rtt"}, "loss": {"loss", "delivery", "sent"}}


class _Attributes(Cells):
    """A table with a row for each edge, whose messages speak of edges and not of lines."""

    def title(self, column: int) -> str:
        return f'"{(self.header or [])[column]}"'

    def place(self, row: int, column: int) -> str:
        return f"edge {row + 1}, {self.title(column)}"


def measure_edges(graph: nx.Graph, keys: MeasureKeys, notes: list[str]) -> None:
    """Give each edge its `measured`.

    A graph is of use without its figures, so one that cannot be read is only reported, unless the
    scenario asks for it.
    """
    edges = [data for *_, data in graph.edges(data=True)]
    names = list(dict.fromkeys(name for data in edges for name in data))
    header = [str(name) for name in names]
    rows = [[str(data.get(name, "")).strip() for name in names] for data in edges]
    for data in edges:
        data["measured"] = {}
    if not names:
        if keys.roles:
            raise InputError("its edges have no attributes", f"Remove {keys.key_prefix}columns.")
        return
    cells = _Attributes(header, rows, [0] * len(rows), keys)
    roles = with_likely_roles(cells, find_roles(cells, keys), keys, notes, status=False)
    settled = {cells.column(name) for name in keys.ignore or []}
    for figure, wanted in _FIGURES.items():
        own = {role: column for role, column in roles.items() if role in wanted}
        if not own.keys() - {"sent"}:
            continue
        try:
            found = read_measures(cells, own, keys, trace=False)
            values = getattr(found, figure)
            if figure == "loss" and np.isnan(values).any():
                raise InputError("some edges have none", "Give it for every edge.")
        except InputError as error:
            if wanted & keys.roles.keys():
                raise
            unread = listing(header[column] for column in own.values())
            notes.append(f"Not read from the edges: {unread}, as {error.cause}. {error.mend}")
            settled.update(own.values())
            continue
        for data, value in zip(edges, values.tolist(), strict=True):
            if not np.isnan(value):
                data["measured"][figure] = value
        notes.append(f"Edges: {found.sources[0]}.")
        settled |= found.used
    rest = [name for column, name in enumerate(header) if column not in settled]
    if doubtful := sorted(filter(looks_measured, rest)):
        mend = f"{keys.key_prefix}columns can give the role."
        notes.append(f"Not read from the edges: {listing(doubtful, most=MOST_LISTED)}. {mend}")
    if {"weight", "value"} & {name.casefold() for name in rest}:
        notes.append(UNUSED_WEIGHTS)
