"""The links that a square matrix stands for, with their latencies if it holds times.

The row sends to the column unless you set `sender = "column"`. If a square table could be several
things, you are asked for `format` or `unit`. In an adjacency matrix with no 0 off its diagonal, −1
beside positive entries means that there is no link, unless other entries are negative too.
"""

import networkx as nx
import numpy as np
from scipy import sparse

from ddps_sim.core.errors import InputError, listing
from ddps_sim.core.limits import within_limit
from ddps_sim.core.units import LONGEST_DURATION, SECONDS
from ddps_sim.files.keys import GraphFileKeys
from ddps_sim.files.networks.matrices import Matrix, or_one_way
from ddps_sim.files.tables.measures import STANDS_OUT, sentinels

LOWEST_SMALL_WEIGHT = -99  # below it, nines may mean no link even among negative weights
SMALL_MATRIX = 4  # rows. Without labels, it could as well be a few weighted edges


def from_matrix(matrix: Matrix, keys: GraphFileKeys) -> tuple[nx.DiGraph, str]:
    """The graph, and how the matrix was read, in words."""
    size = matrix.values.shape[0]
    keys = keys.model_copy(update={"unit": matrix.unit or keys.unit})
    entries = sparse.coo_array(matrix.values)
    entries.sum_duplicates()
    values = entries.data
    apart = entries.row != entries.col  # off the diagonal
    timed = keys.format == "round-trips" or (keys.format == "auto" and (keys.unit or keys.times))
    filled = np.isfinite(values) & (values != 0)
    unit = SECONDS[keys.unit] if keys.unit else np.nan
    marked = filled & sentinels(np.where(filled, values, 0), unit)  # as being no link
    if timed:
        marked |= filled & (values < 0)
    else:
        marked &= ~_signed_weights(values, marked, apart, matrix.signed)
        # Without times, -1 may be a weight. It means no link where nothing else could mean that.
        full = (filled & apart).sum() == size * (size - 1)
        if not (full and (values[apart & ~marked] > 0).any()):
            _refuse_doubtful_marks(values[apart], marked[apart], keys)
            marked[:] = False
    linked = filled & ~marked
    if keys.format == "auto" and not timed:
        _refuse_possible_times(matrix, values[linked], keys)
    within_limit(linked.sum(), "links")

    names = matrix.names or [str(number) for number in range(size)]
    ends = zip(entries.row[linked], entries.col[linked], strict=True)
    if keys.sender == "column":
        pairs = [(names[column], names[row]) for row, column in ends]
        direction = "column sends to the rows"
    else:
        pairs = [(names[row], names[column]) for row, column in ends]
        direction = "row sends to the columns"
    graph = nx.DiGraph()
    graph.add_nodes_from(names)
    graph.add_edges_from(pairs)
    if timed:
        what = _add_latencies(graph, pairs, values[linked], keys)
        what += f"; {size * (size - 1) - (linked & apart).sum():,} pairs have no measurement"
    elif (values[linked] == 1).all():
        what = "an adjacency matrix"
    else:
        what = "an adjacency matrix, ignoring its weights"
    if (marked & apart).any():
        what += f"; {listing(f'{value:.10g}' for value in np.unique(values[marked]))} is no link"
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


def _refuse_doubtful_marks(values: np.ndarray, marked: np.ndarray, keys: GraphFileKeys) -> None:
    if keys.format == "auto" and marked.any() and (values > 0).any():
        raise InputError(
            f"{values[marked][0]:.0f} could be a weight or mean that there is no link",
            f'For weights, set {keys.key_prefix}format = "adjacency". Otherwise write 0.',
        )


def _refuse_possible_times(matrix: Matrix, weights: np.ndarray, keys: GraphFileKeys) -> None:
    size = matrix.values.shape[0]
    small = size <= SMALL_MATRIX and matrix.names is None
    dense = (weights > 0).sum() > size**2 / 2
    if (weights != 1).any() and (small or dense):
        raise InputError(
            "it is a square table that could hold round-trip times or weights",
            f'For times, set {keys.key_prefix}unit = "ms" (or "s", "us").{or_one_way(keys)} '
            f'For weights, set {keys.key_prefix}format = "adjacency" or "edges".',
        )


def _add_latencies(
    graph: nx.DiGraph, pairs: list[tuple[str, str]], times: np.ndarray, keys: GraphFileKeys
) -> str:
    """Give each link its time, one way and in seconds. Returns words for the notes."""
    if keys.unit is None:
        mend = f'Set {keys.key_prefix}unit = "ms" (or "s", "us").{or_one_way(keys)}'
        raise InputError("the times have no unit", mend)
    seconds = times * SECONDS[keys.unit]
    what = f"one-way times in {keys.unit}"
    if keys.halves(True):
        seconds /= 2
        what = f"round trips in {keys.unit}, halved"
    wrong = seconds > LONGEST_DURATION
    if wrong.any():
        sender, receiver = pairs[wrong.argmax()]
        cause = f"{times[wrong][0]:g} is not a usable time"
        raise InputError(cause, "Mend or empty the cell.", place=f"from {sender} to {receiver}")
    figures = {pair: {"latency": time} for pair, time in zip(pairs, seconds.tolist(), strict=True)}
    nx.set_edge_attributes(graph, figures, "measured")
    return what
