"""The objective with its data dealt out: f = Σ f_i."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddps_sim.problems.base import Problem

CACHE_BYTES = 1_000_000  # about what a core has to itself


@dataclass(frozen=True, eq=False)
class Objective:
    """Agents with fewer rows are padded with zeros, so that all gradients are one product."""

    problem: Problem
    rows: np.ndarray  # [agent, row, feature]
    labels: np.ndarray  # [agent, row]
    present: np.ndarray  # [agent, row], False for padding
    start: np.ndarray  # [agent, feature]

    @property
    def agents(self) -> int:
        return self.rows.shape[0]

    @property
    def features(self) -> int:
        return self.rows.shape[2]

    @property
    def samples(self) -> int:
        return int(self.present.sum())

    @property
    def smooth(self) -> bool:
        return self.problem.curvature is not None and not self.problem.l1

    @cached_property
    def table(self) -> tuple[np.ndarray, np.ndarray]:
        """All rows and their labels, without padding."""
        if self.present.all():
            return self.rows.reshape(-1, self.features), self.labels.ravel()
        return self.rows[self.present], self.labels[self.present]

    @cached_property
    def _blocks(self) -> list[tuple[slice, np.ndarray, np.ndarray]]:
        """A gradient reads its rows twice. In blocks, the second reading is from the cache."""
        fits = self.rows.nbytes <= CACHE_BYTES
        size = self.agents if fits else max(1, CACHE_BYTES // 2 // self.rows[0].nbytes)
        blocks = (slice(at, at + size) for at in range(0, self.agents, size))
        return [(agents, self.rows[agents], self.labels[agents]) for agents in blocks]

    def value(self, x: np.ndarray) -> float:
        rows, labels = self.table
        penalty = self.problem.l1 * np.abs(x).sum() + self.problem.l2 * (x @ x)
        return float(self.problem.loss(rows @ x, labels).sum() + penalty)

    def gradients(self, points: np.ndarray, ridge: float = 0.0) -> np.ndarray:
        """∇f_i + 2 ridge x at each agent's own point. Trials may be stacked one below another."""
        problem, (count, _, features) = self.problem, self.rows.shape
        stacked = points.reshape(-1, count, features)
        parts = [
            np.vecmat(problem.slope(np.matvec(rows, stacked[:, agents]), labels), rows)
            for agents, rows, labels in self._blocks
        ]
        gradients = (np.hstack(parts) if len(parts) > 1 else parts[0]).reshape(points.shape)
        if problem.l1:
            gradients += problem.l1 / count * np.sign(points)
        if ridge := ridge + problem.l2 / count:
            gradients += 2 * ridge * points
        return gradients

    def local_smoothness(self) -> float:
        """The largest Lipschitz constant of the gradient of one agent's losses."""
        sizes = np.vecdot(self.rows, self.rows).sum(axis=1)
        sample = self.rows[np.argsort(sizes)[-200:]]  # the likeliest agents
        largest = np.linalg.svd(sample, compute_uv=False).max(initial=0.0)
        return (self.problem.curvature or 0.0) * float(largest) ** 2
