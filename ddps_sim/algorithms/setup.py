"""What an algorithm may know of a run before it starts, to make its automatic choices."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ddps_sim.core.graph import Graph
from ddps_sim.core.protocol import Rules
from ddps_sim.core.units import for_age
from ddps_sim.problems.objective import Objective
from ddps_sim.problems.optimum import Optimum
from ddps_sim.topology.spectrum import Spectrum, Staleness


@dataclass
class Setup:
    graph: Graph
    objective: Objective
    optimum: Optimum
    spectrum: Callable[[Staleness], Spectrum]
    rules: Rules = field(default_factory=Rules)
    staleness: Staleness = field(default_factory=Staleness)
    catch_up: float = 1.0  # the most rounds' steps that an agent may take in one update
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
        """The ε of the paper's M that mixes fastest and is safe at this staleness, and why."""
        fresh = self.spectrum(Staleness())
        usual = fresh.safe(fresh.best)
        epsilon = self.epsilon_chosen = self.spectrum(self.staleness).safe(usual)
        if epsilon < usual:
            return epsilon, f"safe{for_age(self.staleness.mean)}"
        return epsilon, "the fastest mixing" if usual == fresh.best else "safely below the limit"

    def subgradient_step(self, curvature: float, projects: bool) -> float:
        """No step should overshoot an agent's own curvature, nor the whole way to the optimum."""
        objective, optimum = self.objective, self.optimum
        if not (projects and objective.problem.constraint.bounded):
            curvature *= max(1, self.catch_up / 2)  # nothing would catch an overshoot
        bounds = [1 / curvature] if curvature else []
        if pull := objective.first_pull:
            distance = np.linalg.norm(objective.start - optimum.x)
            reach = np.sqrt(objective.agents) if optimum.at_start else distance
            bounds.append(reach / pull * (2 if optimum.smooth else 1))
        return float(min(bounds, default=1.0)) * objective.problem.step_factor

    @property
    def matching_ridge(self) -> float | None:
        """The λ for which Σ (f_i + λ‖x‖²) has the constrained optimum, if there is one."""
        constraint = self.objective.problem.constraint
        ridge = constraint.matching_ridge(self.optimum.x, self.optimum.multiplier)
        return None if ridge is None else ridge / self.graph.agents
