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
LOWEST_WEIGHT = -1e-12  # an entry may fall this far below 0 by rounding
SUM_ACCURACY = 1e-12  # of the sums, when rows and columns are rescaled together
LARGEST_CHANGE = 0.05  # the share by which that may change a row or a column


def weighted(graph: Graph, weights: Weights | str, folder: Path, notes: list[str]) -> Graph:
    if isinstance(weights, Weights):
        on_links = []
        for key, given in (("pull", weights.pull), ("push", weights.push)):
            with located(place=f"network.weights.{key}"):
                if given is None:
                    on_links.append(getattr(graph, key))
                else:
                    matrix = _matrix(given, weights, graph, folder, notes)
                    on_links.append(_checked(matrix, key, graph, notes))
        graph = replace(graph, weights=np.array(on_links))
        if graph.common_root is None:
            raise InputError(
                "the links with weight do not connect the agents",
                "Weight more of them. Some agent must reach all the others through pull, and be "
                "reached by them through push.",
                place="network.weights",
            )
        return graph
    if weights == "uniform":
        return graph
    if not graph.undirected:
        sender, receiver = graph.pairs[graph.reverse.argmin()]
        way_back = f"from {graph.names[receiver]} to {graph.names[sender]}"
        cause = f"Metropolis weights need links both ways, and none goes {way_back}"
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
        if note not in notes:
            notes.append(note)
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
    slip = _slip(matrix, key, graph)
    if slip:
        order = listing(graph.names)
        convention = (
            f"Entry (i, j) is on the link from j to i, with the agents in the order {order}."
        )
        if not _slip(matrix.T.tocsr(), key, graph):
            raise InputError(
                f"{slip}, and the matrix seems to be transposed", f"{convention} Transpose it."
            )
        raise InputError(slip, f"Mend it. {convention}")
    axis = 1 if key == "pull" else 0
    off = np.abs(matrix.sum(axis=axis) - 1).max()
    if off > SLACK:
        matrix = _rescaled(matrix, axis)
        notes.append(
            f"The weights in network.weights.{key} seem to be rounded: their sums miss 1 by up to "
            f"{off:.1g}. They were rescaled to sum to 1."
        )
    return matrix[graph.receivers, graph.senders] if graph.links else np.zeros(0)


def _slip(matrix: sparse.csr_array, key: str, graph: Graph) -> str | None:
    """What is wrong with a matrix, if anything is."""
    return _wrong_entry(matrix, graph) or _wrong_sum(matrix, key, graph)


def _wrong_entry(matrix: sparse.csr_array, graph: Graph) -> str | None:
    entries = matrix.tocoo()
    rows = entries.coords[0].astype(np.int64)
    columns = entries.coords[1].astype(np.int64)
    linked = np.isin(rows * graph.agents + columns, graph.receivers * graph.agents + graph.senders)
    no_weight = ~(entries.data >= LOWEST_WEIGHT) | np.isinf(entries.data)
    no_link = (entries.data != 0) & ~linked & (rows != columns)
    for wrong, what in (
        (no_weight, "which is no weight"),
        (no_link, "but there is no link from {j} to {i}"),
    ):
        if wrong.any():
            at = wrong.argmax()
            i = graph.names[rows[at]]
            j = graph.names[columns[at]]
            return f"entry ({i}, {j}) is {entries.data[at]:g}, {what.format(i=i, j=j)}"
    return None


def _wrong_sum(matrix: sparse.csr_array, key: str, graph: Graph) -> str | None:
    axis = 1 if key == "pull" else 0
    wrong = _beyond_rounding(matrix, axis)
    if not wrong.any():
        return None
    sums = matrix.sum(axis=axis)
    worst = np.where(wrong, np.abs(sums - 1), 0).argmax()
    line = "row" if key == "pull" else "column"
    return f"{line} {graph.names[worst]} sums to {sums[worst]:.7g}, not 1"


def _beyond_rounding(matrix: sparse.csr_array, axis: int) -> np.ndarray:
    """Which sums are further from 1 than the rounding of their entries can explain."""
    entries = (matrix != 0).sum(axis=axis)
    return np.abs(matrix.sum(axis=axis) - 1) > SLACK + ROUNDING * entries


def _rescaled(matrix: sparse.csr_array, axis: int) -> sparse.csr_array:
    """With sums of 1 along the axis, and along the other too if they were nearly so."""
    scale = sparse.diags_array
    if not _beyond_rounding(matrix, 1 - axis).any():
        from scipy.sparse.linalg import cg

        # Entry (i, j) grows by the share r[i] + c[j], in which all the sums are linear.
        rows = matrix.sum(axis=1)
        columns = matrix.sum(axis=0)
        system = sparse.block_array([[scale(rows), matrix], [matrix.T, scale(columns)]]).tocsr()
        shortfall = 1 - np.concatenate([rows, columns])
        shares, failed = cg(system, shortfall, rtol=0, atol=SUM_ACCURACY)
        if not failed and np.abs(shares).max() < LARGEST_CHANGE:
            r, c = np.split(shares, 2)
            both = matrix + scale(r) @ matrix + matrix @ scale(c)
            was_symmetric = (matrix != matrix.T).nnz == 0
            return sparse.csr_array((both + both.T) / 2 if was_symmetric else both)
    shrink = scale(1 / matrix.sum(axis=axis))
    return sparse.csr_array(shrink @ matrix if axis else matrix @ shrink)
