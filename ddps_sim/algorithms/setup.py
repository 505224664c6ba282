"""What an algorithm may know of a run before it starts, to make its automatic choices."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ddps_sim.core.graph import Graph
from ddps_sim.core.hooks import hooks
from ddps_sim.core.protocol import Rules
from ddps_sim.problems.objective import Objective
from ddps_sim.problems.optimum import Optimum
from ddps_sim.topology.spectrum import Spectrum


@dataclass(frozen=True)
class Setup:
    """A view of one run. What is costly to work out is a function, and is called only if asked."""

    graph: Graph
    objective: Objective
    optimum: Optimum | None  # None if there is none, or if it moves
    rules: Rules
    spectrum: Spectrum  # of a perfect network
    find_safe_epsilon: Callable[[], tuple[float, str]]
    sufficient_step: Callable[[], float]
    catch_up: float  # the most rounds' steps that an agent may take in one update
    choices: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def chose(self, words: str) -> None:
        """Adds a line to the report, under "Chosen automatically"."""
        self.choices.append(words)

    def warn(self, words: str) -> None:
        """Adds a warning to the report."""
        self.warnings.append(words)

    @property
    def agents(self) -> int:
        """How many there are."""
        return self.graph.agents

    @property
    def features(self) -> int:
        """How many numbers x has."""
        return self.objective.features

    @property
    def in_degree(self) -> np.ndarray:
        """How many links lead to each agent."""
        return self.graph.in_degree

    @property
    def pull_balance(self) -> np.ndarray:
        """How much repeated averaging counts each agent. The mean is 1."""
        return self.spectrum.balances[0]

    @property
    def push_balance(self) -> np.ndarray:
        """How much of a pushed value ends up with each agent. The mean is 1."""
        return self.spectrum.balances[1]

    @property
    def lowest_eigenvalue(self) -> float:
        """That of A, if A is symmetric."""
        return self.spectrum.lowest_eigenvalue

    @property
    def smoothness(self) -> float:
        """The largest curvature of any agent's cost, kinks aside. It is called L."""
        return self.objective.smoothness

    @property
    def is_smooth(self) -> bool:
        return self.optimum.smooth if self.optimum else self.objective.smooth

    def safe_epsilon(self) -> tuple[float, str]:
        """The ε that D-DPS would use in this run, and the reason for it in words."""
        return self.find_safe_epsilon()

    def subgradient_step(self, curvature: float, projects: bool) -> float:
        """No step should overshoot an agent's own curvature, nor be longer than is needed."""
        sets = hooks(self.objective.problem.constraint).parts
        catches_an_overshoot = projects and all(each.bounded for each in sets)
        if not catches_an_overshoot:
            curvature *= max(1, self.catch_up / 2)
        return min(self.sufficient_step(), 1 / curvature if curvature else np.inf)

    @property
    def matching_ridge(self) -> float | None:
        """The λ for which Σ (f_i + λ‖x‖²) has the constrained optimum, if there is one."""
        constraint = hooks(self.objective.problem.constraint)
        if self.optimum is None:
            return 0.0 if constraint.everywhere else None
        ridge = constraint.matching_ridge(self.optimum.x, self.optimum.multiplier)
        return None if ridge is None else ridge / self.graph.agents
