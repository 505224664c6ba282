"""What all the runs of a scenario share: the network, the objective and its optimum."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from ddps_sim.algorithms.setup import Setup
from ddps_sim.core.errors import located
from ddps_sim.core.hooks import hooks
from ddps_sim.core.progress import Progress
from ddps_sim.core.randomness import Key
from ddps_sim.problems.base import Sources
from ddps_sim.problems.objective import Objective
from ddps_sim.problems.optimum import Optimum, solve
from ddps_sim.problems.pace import sufficient_step
from ddps_sim.scenario.model import ScenarioKeys
from ddps_sim.scenario.scenario import Scenario
from ddps_sim.spec.cost_model import check_memory, instance_bytes
from ddps_sim.topology.spectrum import Spectrum, Staleness
from ddps_sim.topology.topology import Topology, build_topology

Result = TypeVar("Result")


@dataclass
class Instance:
    keys: ScenarioKeys
    folder: Path
    topology: Topology
    objective: Objective
    optimum: Optimum
    notes: list[str]  # what was read, merged or dropped
    _known: dict[str, Any] = field(default_factory=dict)
    _spectra: dict[Staleness, Spectrum] = field(default_factory=dict)

    def spectrum(self, staleness: Staleness | None = None) -> Spectrum:
        staleness = staleness or Staleness()
        if staleness not in self._spectra:
            self._spectra[staleness] = Spectrum(self.topology.graph, staleness)
        return self._spectra[staleness]

    def once(self, work: Callable[[], Result], *inputs: Any) -> Result:
        """For what the runs of a sweep have in common."""
        if (key := repr(inputs)) not in self._known:
            self._known[key] = work()
        return self._known[key]

    def setup(self) -> Setup:
        return Setup(
            self.topology.graph, self.objective, self.optimum, self.spectrum, lambda: self._step
        )

    @cached_property
    def _step(self) -> float:
        return sufficient_step(self.objective, self.optimum)


def build_instance(scenario: Scenario, keys: ScenarioKeys, progress: Progress) -> Instance:
    notes, seed = list(scenario.notes), Key(keys.seed)
    folder, (features, rows) = scenario.folder, hooks(keys.problem).stated_size()
    agents = keys.network.agents or 1  # as far as the size is known before anything is built
    _check_memory(agents, agents, features, 8 * features * max(rows, agents))
    progress.stage("Building the network")
    topology = build_topology(keys.network, folder, seed, notes)
    graph = topology.graph
    progress.stage("Preparing the data")
    objective = hooks(keys.problem).objective(
        Sources(graph.names, folder, seed, notes, progress.note)
    )
    _check_memory(graph.agents, graph.links, objective.features, objective.data_bytes)
    progress.stage("Finding the optimum")
    with located(place="problem"):
        optimum = solve(objective)
    by_default = "constraint" not in keys.problem.model_fields_set
    if optimum.multiplier and by_default and not objective.samples:
        notes.append(
            'The default unit ball holds x back. Set problem.constraint = "none" to lift it.'
        )
    return Instance(keys, folder, topology, objective, optimum, notes)


def _check_memory(agents: int, links: int, features: int, data: int) -> None:
    with located(place="problem"):
        check_memory(instance_bytes(agents, links, data) + 100 * agents * features)
