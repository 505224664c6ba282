"""What all the runs of a scenario share: the network, the objective and its optimum."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from ddps_sim.algorithms.setup import Setup
from ddps_sim.core.errors import located
from ddps_sim.core.limits import within_limit
from ddps_sim.core.progress import Progress
from ddps_sim.core.randomness import Key
from ddps_sim.planning.floor import Floor
from ddps_sim.problems.base import Sources
from ddps_sim.problems.objective import Objective
from ddps_sim.problems.optimum import Optimum, solve
from ddps_sim.problems.pace import sufficient_step
from ddps_sim.scenario.model import ScenarioKeys
from ddps_sim.scenario.scenario import Scenario
from ddps_sim.topology.spectrum import Spectrum, Staleness
from ddps_sim.topology.topology import Topology, build_topology


@dataclass
class Instance:
    keys: ScenarioKeys
    folder: Path
    topology: Topology
    objective: Objective
    optimum: Optimum
    notes: list[str]  # what was read, merged or dropped
    floors: dict[Any, Floor | None] = field(default_factory=dict)  # by their weights
    _spectra: dict[Staleness, Spectrum] = field(default_factory=dict)

    def spectrum(self, staleness: Staleness | None = None) -> Spectrum:
        staleness = staleness or Staleness()
        if staleness not in self._spectra:
            self._spectra[staleness] = Spectrum(self.topology.graph, staleness)
        return self._spectra[staleness]

    def setup(self) -> Setup:
        return Setup(
            self.topology.graph, self.objective, self.optimum, self.spectrum, lambda: self._step
        )

    @cached_property
    def _step(self) -> float:
        return sufficient_step(self.objective, self.optimum)


def build_instance(scenario: Scenario, keys: ScenarioKeys, progress: Progress) -> Instance:
    notes, seed = list(scenario.notes), Key(keys.seed)
    folder, sizes = scenario.file.parent if scenario.file else Path(), dict(keys.problem)
    if sizes.get("data") is None:  # the size is known before anything is built
        agents = keys.network.agents or 1
        _check_memory(agents, agents, sizes.get("features") or 1, sizes.get("samples") or 0)
    progress.stage("Building the network")
    topology = build_topology(keys.network, folder, seed, notes)
    graph = topology.graph
    progress.stage("Preparing the data")
    objective = keys.problem.objective(Sources(graph.names, folder, seed, notes))
    _check_memory(graph.agents, graph.links, objective.features, objective.samples)
    progress.stage("Finding the optimum")
    with located(place="problem"):
        optimum = solve(objective)
    if (
        optimum.multiplier
        and not objective.samples
        and "constraint" not in keys.problem.model_fields_set
    ):
        notes.append(
            'The default unit ball holds x back. Set problem.constraint = "none" to lift it.'
        )
    return Instance(keys, folder, topology, objective, optimum, notes)


def _check_memory(agents: int, links: int, features: int, rows: int) -> None:
    """Counts the data twice, and the vectors that the solver keeps for each agent and link."""
    vectors = 2 * max(rows, agents) + 16 * agents + 8 * links
    with located(place="problem"):
        within_limit(
            (8 * vectors * features + 6000 * links) / 1e9,
            "GB of estimated memory",
            "Use fewer agents, links or features.",
        )
