"""`network.weights`: the paper's A and B, as a number on each link."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ddps_sim.core.errors import InputError, listing, located
from ddps_sim.core.graph import Graph
from ddps_sim.topology.keys import MatrixFile, Weights, with_shared_keys

SLACK = 1e-6  # in a sum. The diagonal takes up the difference
ROUNDING = 5e-5  # in an entry that was written with four digits


def weighted(graph: Graph, weights: Weights | str, folder: Path, notes: list[str]) -> Graph:
    if isinstance(weights, Weights):
        on_links = []
        for key, given in (("pull", weights.pull), ("push", weights.push)):
            with located(place=f"network.weights.{key}"):
                matrix = None if given is None else _matrix(given, weights, graph, folder, notes)
                on_links.append(
                    getattr(graph, key) if matrix is None else _checked(matrix, key, graph, notes)
                )
        return replace(graph, weights=np.array(on_links))
    if weights == "uniform":
        return graph
    if not graph.undirected:
        sender, receiver = (graph.names[a] for a in graph.pairs[graph.reverse.argmin()])
        cause = (
            f"Metropolis weights need links both ways, and none goes from {receiver} to {sender}"
        )
        raise InputError(cause, "Set network.undirected = true.", place="network.weights")
    busier = np.maximum(graph.in_degree[graph.senders], graph.in_degree[graph.receivers])
    return replace(graph, weights=np.tile(1 / (1 + busier), (2, 1)))


def _matrix(
    given: Any, keys: Weights, graph: Graph, folder: Path, notes: list[str]
) -> sparse.csr_array:
    names = None
    if isinstance(given, str | os.PathLike | MatrixFile):
        given, names = _from_file(given, keys, folder, notes)
        if names is not None and len(names) == graph.agents:
            order = np.argsort([graph.agent(name) for name in names])
            given = given[order][:, order]
    if names is None and not all(map(str.isdecimal, graph.names)):
        note = f"The weights' rows are taken in the order {listing(graph.names)}."
        notes += [note] * (note not in notes)
    try:
        matrix = sparse.csr_array(given if sparse.issparse(given) else np.array(given, float))
    except (TypeError, ValueError):
        matrix = sparse.csr_array((0, 0))
    if matrix.shape != (graph.agents, graph.agents):
        cause = f"it is not a matrix of {graph.agents} by {graph.agents} numbers"
        raise InputError(cause, "Give it a row and a column for each agent of the network's graph.")
    return matrix


def _from_file(
    given: str | os.PathLike | MatrixFile, keys: Weights, folder: Path, notes: list[str]
) -> tuple[Any, list[str] | None]:
    from ddps_sim.files.networks.matrices import read_matrix  # NetworkX is slow to import

    if isinstance(given, MatrixFile):
        return read_matrix(folder / given.file, notes, with_shared_keys(given, keys))
    try:
        return read_matrix(folder / given, notes, keys)
    except InputError as error:
        if error.mend.startswith(f"Set {keys.key_prefix}variable"):
            own = f'pull = {{ file = "{os.fspath(given)}", variable = "NAME" }}'
            error.mend += f" To give each matrix its own, write {own}."
        raise


def _checked(matrix: sparse.csr_array, key: str, graph: Graph, notes: list[str]) -> np.ndarray:
    if slip := _slip(matrix, key, graph):
        order = listing(graph.names)
        convention = (
            f"Entry (i, j) is on the link from j to i, with the agents in the order {order}."
        )
        if not _slip(matrix.T.tocsr(), key, graph):
            raise InputError(
                f"{slip}, and the matrix seems to be transposed", f"{convention} Transpose it."
            )
        raise InputError(slip, f"Mend it. {convention}")
    axis = int(key == "pull")
    if (off := np.abs(matrix.sum(axis=axis) - 1).max()) > SLACK:
        matrix = _rescaled(matrix, axis)
        notes.append(
            f"The weights in network.weights.{key} seem to be rounded: their sums miss 1 by up to "
            f"{off:.1g}. They were rescaled to sum to 1."
        )
    on_links = matrix[graph.receivers, graph.senders] if graph.links else np.zeros(0)
    if not graph.connected(on_links > 0):
        raise InputError("the links with weight do not connect the agents", "Weight more of them.")
    return on_links


def _slip(matrix: sparse.csr_array, key: str, graph: Graph) -> str | None:
    entries, names = matrix.tocoo(), graph.names
    rows, columns = (index.astype(np.int64) for index in entries.coords)
    linked = np.isin(rows * graph.agents + columns, graph.receivers * graph.agents + graph.senders)
    for wrong, what in (
        (~(entries.data >= -1e-12) | np.isinf(entries.data), "which is no weight"),
        ((entries.data != 0) & ~linked & (rows != columns), "but there is no link from {j} to {i}"),
    ):
        if wrong.any():
            at = wrong.argmax()
            i, j = names[rows[at]], names[columns[at]]
            return f"entry ({i}, {j}) is {entries.data[at]:g}, {what.format(i=i, j=j)}"
    line, axis = ("row", 1) if key == "pull" else ("column", 0)
    sums, excess = matrix.sum(axis=axis), _beyond_rounding(matrix, axis)
    worst = np.where(excess, np.abs(sums - 1), 0).argmax()
    return f"{line} {names[worst]} sums to {sums[worst]:.7g}, not 1" if excess.any() else None


def _beyond_rounding(matrix: sparse.csr_array, axis: int) -> np.ndarray:
    """Which sums are further from 1 than the rounding of their entries can explain."""
    return np.abs(matrix.sum(axis=axis) - 1) > SLACK + ROUNDING * (matrix != 0).sum(axis=axis)


def _rescaled(matrix: sparse.csr_array, axis: int) -> sparse.csr_array:
    """With sums of 1 along the axis, and along the other too if they were nearly so."""
    scale = sparse.diags_array
    if not _beyond_rounding(matrix, 1 - axis).any():
        from scipy.sparse.linalg import cg

        # Entry (i, j) grows by the share r[i] + c[j], in which all the sums are linear.
        rows, columns = matrix.sum(axis=1), matrix.sum(axis=0)
        system = sparse.block_array([[scale(rows), matrix], [matrix.T, scale(columns)]]).tocsr()
        shares, failed = cg(system, 1 - np.concatenate([rows, columns]), rtol=0, atol=1e-12)
        if not failed and np.abs(shares).max() < 0.05:
            r, c = np.split(shares, 2)
            both = matrix + scale(r) @ matrix + matrix @ scale(c)
            return sparse.csr_array(both if (matrix != matrix.T).nnz else (both + both.T) / 2)
    shrink = scale(1 / matrix.sum(axis=axis))
    return sparse.csr_array(shrink @ matrix if axis else matrix @ shrink)
