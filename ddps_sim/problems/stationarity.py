"""The target of a problem with no optimum: agree on a point from which no slope leads down."""

from functools import cached_property

import numpy as np

from ddps_sim.core.columns import GRADIENT_NORM, OBJECTIVE_VALUE, STATIONARITY
from ddps_sim.core.hooks import hooks
from ddps_sim.problems.target import Positions, Target

Array = np.ndarray
LONGEST_PROBE = 0.1  # the most that η times the first gradient may be, as a share of the unit
FLAT = 1e-8  # a slope below this share of the agents' own is no slope


class Stationarity(Target):
    """It is ‖x̄ − P[x̄ − η∇f(x̄)]‖ / η at the agents' mean x̄, as a share of that at the start."""

    name = "remaining error"
    measure = STATIONARITY
    shortfall = STATIONARITY

    def error_of(self, columns: dict[str, Array]) -> Array:
        """In a sum, a disagreement that still falls would hide a slope that does not."""
        return np.maximum(columns[STATIONARITY], columns["consensus"])

    def columns(self, positions: Positions) -> dict[str, Array]:
        values, gradient_norms, slopes = np.transpose(list(map(self._look_at, positions.means)))
        return {
            "residual": positions.residual,
            "gap": np.full(len(values), np.nan),
            "consensus": positions.consensus,
            STATIONARITY: slopes / (self._first_slope or 1),
            OBJECTIVE_VALUE: values,
            GRADIENT_NORM: gradient_norms,
        }

    def shortfall_at(self, positions: Positions) -> Array:
        return self.columns(positions)[STATIONARITY]

    def _look_at(self, x: Array) -> tuple[float, float, float]:
        """The value, the length of the gradient, and how much of that the set lets x follow."""
        if not np.isfinite(x).all():
            return np.nan, np.nan, np.nan
        objective = self.objective
        value, gradient = objective.weighted(x, objective.counted)
        length = float(np.linalg.norm(gradient))
        l1 = objective.problem.l1 * objective.counted.mean()
        if hooks(objective.problem.constraint).everywhere and not l1:
            return value, length, length
        # The l1 term takes a proximal step, since its subgradient never vanishes.
        eta = self.eta
        stepped = x - eta * (gradient - l1 * np.sign(x))
        stepped -= stepped.clip(-eta * l1, eta * l1)
        (inside,) = objective.problem.constraint.project(stepped[None])
        return value, length, float(np.linalg.norm(x - inside)) / eta

    @cached_property
    def eta(self) -> float:
        """A step that overshoots neither the curvature of f nor, by much, the start."""
        objective = self.objective
        pull = np.sqrt(objective.agents) * objective.first_pull
        steepness = pull / (LONGEST_PROBE * np.sqrt(self.initial_squares[0]))
        return float(1 / (max(objective.agents * objective.smoothness, steepness) or 1))

    @cached_property
    def _first_slope(self) -> float:
        objective = self.objective
        (start,) = objective.problem.constraint.project(objective.start.mean(axis=0)[None])
        _, _, slope = self._look_at(start)
        return slope if slope > FLAT * objective.first_pull else 0.0

    @cached_property
    def initial_squares(self) -> Array:
        """The unit is the typical length of the starting points, or 1 if that is more."""
        start = self.objective.start
        return np.full(len(start), max(1.0, np.vecdot(start, start).mean()))

    def notes(self) -> list[str]:
        notes = [
            "The problem need not be convex, so runs are judged by stationarity: how steep the "
            "objective still is at the agents' mean. The remaining error is that or their "
            "disagreement, whichever is larger. Runs may settle at different points."
        ]
        if not self._first_slope:
            notes.append(
                "The objective has no slope where the agents start, so they may never leave, and "
                "the stationarity is the plain slope. Set problem.start to begin elsewhere."
            )
        if self.objective.kinked:
            notes.append("The objective has kinks, and beside a kink its slope need not vanish.")
        return notes
