"""The objective with its data dealt out: f = Σ f_i."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ddps_sim.problems import kernels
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
        return 0 if self.problem.only_averages else int(self.present.sum())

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
    def _blocks(self) -> list[tuple[int, np.ndarray, np.ndarray]]:
        """A gradient reads its rows twice. In blocks, the second reading is from the cache."""
        fits = self.rows.nbytes <= CACHE_BYTES
        size = self.agents if fits else max(1, CACHE_BYTES // 2 // self.rows[0].nbytes)
        starts = range(0, self.agents, size)
        return [(at, self.rows[at : at + size], self.labels[at : at + size]) for at in starts]

    def values(self, points: np.ndarray) -> np.ndarray:
        """f at each row."""
        problem, (rows, labels) = self.problem, self.table
        penalty = problem.l1 * np.abs(points).sum(axis=1) + problem.l2 * np.vecdot(points, points)
        return problem.loss(points @ rows.T, labels).sum(axis=1) + penalty

    def value(self, x: np.ndarray) -> float:
        return float(self.values(x[None])[0])

    def gradients(self, points: np.ndarray, ridge: float = 0.0) -> np.ndarray:
        """∇f_i + 2 ridge x at each agent's own point. Trials may be stacked one below another."""
        problem, (count, depth, features) = self.problem, self.rows.shape
        stacked = np.ascontiguousarray(points, float).reshape(-1, count, features)
        gradients = np.empty(stacked.shape)
        for first, rows, labels in self._blocks:
            scores = np.empty((len(stacked), len(rows), depth))
            kernels.dot_rows(rows, stacked, first, scores)
            slopes = np.ascontiguousarray(problem.slope(scores, labels), float)
            kernels.add_rows(rows, slopes, first, gradients)
        if problem.l1:
            gradients += problem.l1 / count * np.sign(stacked)
        if ridge := ridge + problem.l2 / count:
            gradients += 2 * ridge * stacked
        return gradients.reshape(points.shape)

    @cached_property
    def first_pull(self) -> float:
        return float(np.linalg.norm(self.gradients(self.start)))

    @cached_property
    def smoothness(self) -> float:
        sizes = np.vecdot(self.rows, self.rows).sum(axis=1)
        sample = self.rows[np.argsort(sizes)[-200:]]  # the likeliest agents
        largest = float(np.linalg.svd(sample, compute_uv=False).max(initial=0.0))
        return (self.problem.curvature or 0.0) * largest**2 + 2 * self.problem.l2 / self.agents
