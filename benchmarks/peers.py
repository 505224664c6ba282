"""What the simulator is measured against: tvopt, and the bare arithmetic in NumPy."""

import time

import numpy as np
from scipy.special import expit
from tvopt import costs, distributed_solvers, networks, sets

SAMPLES, FEATURES, LOSS = 10, 100, 0.1


def signed_rows(agents: int, features: int = FEATURES) -> np.ndarray:
    """[agent, row, feature], each row multiplied by its label."""
    return np.random.default_rng(0).standard_normal((agents, SAMPLES, features))


def gradients(rows: np.ndarray, x: np.ndarray) -> np.ndarray:
    return (-expit(-(rows @ x[:, :, None])).swapaxes(1, 2) @ rows)[:, 0]


class LocalLogistic(costs.Cost):
    """One agent's cost, vectorised over its rows."""

    def __init__(self, rows: np.ndarray) -> None:
        super().__init__(sets.R(rows.shape[1]))
        self.rows, self.smooth = rows, 2

    def gradient(self, x: np.ndarray, *_: object, **__: object) -> np.ndarray:
        return -expit(-(self.rows @ x)) @ self.rows


class AllLogistic(costs.SeparableCost):
    """Every agent's gradient in one product, which is the quickest way to use tvopt."""

    def __init__(self, rows: np.ndarray) -> None:
        super().__init__([LocalLogistic(own) for own in rows])
        self.rows = rows

    def gradient(self, x: np.ndarray, *_: object, **__: object) -> np.ndarray:
        return gradients(self.rows, np.ascontiguousarray(x.T)).T


def time_tvopt(agents: int, rounds: int, features: int) -> float:
    """Seconds for `dpgm` on a lossy ring, which has 2n links."""
    network = networks.LossyNetwork(networks.circle_graph(agents), LOSS)
    problem = {"f": AllLogistic(signed_rows(agents, features)), "network": network}
    began = time.perf_counter()
    distributed_solvers.dpgm(problem, 0.01, num_iter=rounds)
    return time.perf_counter() - began


def time_training(rows: np.ndarray, labels: np.ndarray, present: np.ndarray, rounds: int) -> float:
    """Seconds for D-DPS on a network with 32 tanh units, with all agents in one batched product."""
    agents, _, columns = rows.shape
    truth = present[..., None] * np.eye(labels.max() + 1)[labels]
    shapes = [(columns, 32), (1, 32), (32, truth.shape[2]), (1, truth.shape[2])]
    ends = np.cumsum([np.prod(shape) for shape in shapes])
    weights = (np.eye(agents) + np.roll(np.eye(agents), 1, axis=0)) / 2
    x = np.tile(np.random.default_rng(0).normal(0, 0.1, ends[-1]), (agents, 1))
    y = np.zeros(x.shape)
    began = time.perf_counter()
    for k in range(1, rounds + 1):
        parts = zip(np.split(x, ends[:-1], axis=1), shapes, strict=True)
        w1, b1, w2, b2 = (part.reshape(agents, *shape) for part, shape in parts)
        hidden = np.tanh(rows @ w1 + b1)
        scores = hidden @ w2 + b2
        chances = np.exp(scores - scores.max(axis=2, keepdims=True))
        outer = present[..., None] * chances / chances.sum(axis=2, keepdims=True) - truth
        inner = outer @ w2.mT * (1 - hidden**2)
        slopes = [rows.mT @ inner, inner.sum(axis=1), hidden.mT @ outer, outer.sum(axis=1)]
        blend = weights @ x + 0.01 * y
        y = x - blend + weights @ y
        x = blend - 0.01 / k**0.5 * np.hstack([each.reshape(agents, -1) for each in slopes])
    return time.perf_counter() - began


def time_numpy(agents: int, rounds: int) -> float:
    """Seconds for D-DPS in matrix form, with no faults, clock or measurements."""
    from scipy import sparse

    offsets = [1 - agents, -1, 0, 1, agents - 1]
    ring = sparse.diags_array([1 / 3] * 5, offsets=offsets, shape=(agents, agents)).tocsr()
    weights, rows = ring.toarray() if agents <= 30 else ring, signed_rows(agents)
    x, y = np.zeros((2, agents, FEATURES))
    began = time.perf_counter()
    for k in range(1, rounds + 1):
        blend = weights @ x + 0.01 * y
        moved = blend - 0.02 / k**0.5 * gradients(rows, x)
        y = x - blend + weights @ y
        x = moved / np.maximum(1, np.sqrt(np.vecdot(moved, moved)))[:, None]
    return time.perf_counter() - began
