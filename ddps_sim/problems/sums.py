"""Sums that the solver's two paths must round alike, since a kink can magnify any difference."""

from typing import Any

import numpy as np

from ddps_sim.core.purity import floats, recordable
from ddps_sim.problems import kernels

Array = np.ndarray


@recordable
def row_sums(values: Array) -> Array:
    """Along the last axis, which is kept."""
    sums = np.empty((*values.shape[:-1], 1))
    kernels.row_sums(floats(values).reshape(-1, values.shape[-1]), sums.reshape(-1, 1))
    return sums


@recordable
def products(points: Array, rows: Array) -> Array:
    """Each agent's scores, from its point in each trial: [trial, agent, row]."""
    return _for_each_agent(kernels.products, rows, floats(points), rows.shape[1])


@recordable
def weighted_sums(weights: Array, rows: Array) -> Array:
    """The way back: [trial, agent, feature]."""
    return _for_each_agent(kernels.weighted_sums, rows, floats(weights), rows.shape[2])


def _for_each_agent(loop: Any, rows: Array, vectors: Array, width: int) -> Array:
    results = np.empty((*vectors.shape[:2], width))
    loop(rows, vectors.reshape(-1, vectors.shape[2]), results.reshape(-1, width))
    return results
