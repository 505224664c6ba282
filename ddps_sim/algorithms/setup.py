"""What an algorithm may know of a run before it starts, to make its automatic choices."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ddps_sim.core.graph import Graph
from ddps_sim.core.hooks import hooks
from ddps_sim.core.protocol import Rules
from ddps_sim.core.units import for_age, significant
from ddps_sim.problems.objective import Objective
from ddps_sim.problems.optimum import Optimum
from ddps_sim.topology.spectrum import Spectrum, Staleness


class StableRange(NamedTuple):
    """Of ε. Both are 0 if none is stable."""

    low: float
    high: float


@dataclass
class Setup:
    graph: Graph
    objective: Objective
    optimum: Optimum
    spectrum: Callable[[Staleness], Spectrum]
    sufficient_step: Callable[[], float]
    rules: Rules = field(default_factory=Rules)
    staleness: Staleness = field(default_factory=Staleness)
    erratic: bool = False  # whether staleness says too little of its messages
    pilot: Callable[[], StableRange | None] | None = None
    catch_up: float = 1.0  # the most rounds' steps that an agent may take in one update
    send_every: int = 1
    epsilon_chosen: float | None = None
    choices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def chose(self, words: str) -> None:
        self.choices.append(words)

    def warn(self, words: str) -> None:
        self.warnings.append(words)

    @property
    def agents(self) -> int:
        return self.graph.agents

    @property
    def features(self) -> int:
        return self.objective.features

    @property
    def in_degree(self) -> np.ndarray:
        return self.graph.in_degree

    @property
    def pull_balance(self) -> np.ndarray:
        """How much repeated averaging counts each agent. The mean is 1."""
        return self.spectrum(Staleness()).balances[0]

    @property
    def push_balance(self) -> np.ndarray:
        """How much of a pushed value ends up with each agent. The mean is 1."""
        return self.spectrum(Staleness()).balances[1]

    @property
    def lowest_eigenvalue(self) -> float:
        """Of a symmetric A."""
        return self.spectrum(Staleness()).lowest_eigenvalue

    @property
    def smoothness(self) -> float:
        """The largest Lipschitz constant of an agent's gradient, kinks aside."""
        return self.optimum.smoothness

    def safe_epsilon(self) -> tuple[float, str]:
        """The ε of the paper's M that mixes fastest and is safe under the run's faults, and why."""
        fresh = self.spectrum(Staleness())
        usual = fresh.safe(fresh.best)
        epsilon = self.spectrum(self.staleness).safe(usual)
        reason = f"safe{for_age(self.staleness.mean)}"
        if self.send_every > 1:  # the surplus is fed back that often between two exchanges
            usual, epsilon = (significant(each / self.send_every) for each in (usual, epsilon))
        if (
            self.pilot
            and (self.erratic or epsilon < usual)
            and (stable := self.pilot())
            and stable.high
        ):
            epsilon = min(max(usual, 1.3 * stable.low), 0.55 * stable.high)
            epsilon = significant(
                epsilon if epsilon > stable.low else (stable.low * stable.high) ** 0.5
            )
            reason = "stable in a short test run with these faults"
        self.epsilon_chosen = epsilon
        if epsilon == usual and self.send_every > 1:
            reason = f"safe with messages in only one round of {self.send_every}"
        elif epsilon == usual:
            reason = (
                "the quickest at bringing the agents together"
                if usual == fresh.best
                else "safely below the limit of stability"
            )
        return epsilon, reason

    @property
    def epsilon_limit(self) -> float:
        """By the spectrum or, where messages are irregular, by a pilot run."""
        stable = self.pilot() if self.pilot else None
        return stable.high if stable else self.spectrum(self.staleness).limit

    def is_unstable(self, epsilon: float) -> bool:
        """By the spectrum. Where that is only an estimate, a pilot run must bear it out."""
        if epsilon == self.epsilon_chosen or self.spectrum(self.staleness).stable(epsilon):
            return False
        stable = self.pilot() if self.pilot else None
        return not (stable and stable.low <= epsilon <= stable.high)

    def subgradient_step(self, curvature: float, projects: bool) -> float:
        """No step should overshoot an agent's own curvature, nor be longer than is needed."""
        if not (
            projects
            and all(each.bounded for each in hooks(self.objective.problem.constraint).parts)
        ):
            curvature *= max(1, self.catch_up / 2)  # nothing would catch an overshoot
        return min(self.sufficient_step(), 1 / curvature if curvature else np.inf)

    @property
    def matching_ridge(self) -> float | None:
        """The λ for which Σ (f_i + λ‖x‖²) has the constrained optimum, if there is one."""
        constraint = self.objective.problem.constraint
        ridge = hooks(constraint).matching_ridge(self.optimum.x, self.optimum.multiplier)
        return None if ridge is None else ridge / self.graph.agents
