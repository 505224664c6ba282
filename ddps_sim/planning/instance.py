"""What all the runs of a scenario share: the network, the objective and the target."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from ddps_sim.core.errors import InputError, located
from ddps_sim.core.hooks import hooks
from ddps_sim.core.progress import Progress
from ddps_sim.core.protocol import Rules
from ddps_sim.core.randomness import Key, trial_key
from ddps_sim.faults.aiming import honest_agents
from ddps_sim.faults.collection import Faults
from ddps_sim.problems.base import Sources
from ddps_sim.problems.objective import Objective
from ddps_sim.problems.optimum import solve
from ddps_sim.problems.optimum_targets import MovingOptimum, OptimalValue, UniqueOptimum
from ddps_sim.problems.stationarity import Stationarity
from ddps_sim.problems.target import Target
from ddps_sim.scenario.model import ScenarioKeys
from ddps_sim.scenario.scenario import Scenario
from ddps_sim.spec.conditions import Conditions
from ddps_sim.spec.memory import check_memory, instance_bytes
from ddps_sim.spec.task import BYTES_A_NUMBER
from ddps_sim.topology.spectrum import Spectrum, Staleness
from ddps_sim.topology.topology import Topology, build_topology

Result = TypeVar("Result")
FRESH = Staleness()
LEAST_RUN_BYTES = 100  # that any run takes for each feature of each agent


@dataclass
class Instance:
    """One network with one problem."""

    keys: ScenarioKeys
    folder: Path
    topology: Topology
    objective: Objective
    target: Target
    notes: list[str]  # what was read, merged or dropped
    _known: dict[str, Any] = field(default_factory=dict)

    def once(self, work: Callable[[], Result], *inputs: Any) -> Result:
        """For what the runs of a sweep have in common. `inputs` are all that it depends on."""
        key = repr(inputs)
        if key not in self._known:
            self._known[key] = work()
        return self._known[key]

    def spectrum(self, staleness: Staleness = FRESH) -> Spectrum:
        return self.once(lambda: Spectrum(self.topology.graph, staleness), "spectrum", staleness)

    @property
    def first_trial_key(self) -> Key:
        """Forecasts and test runs use its random numbers."""
        return trial_key(self.keys.seed, 0)

    @property
    def perfect_network(self) -> Conditions:
        """Unless the objective moves, timing plays no part, and fixed times are the quickest."""
        topology = self.topology if self.objective.moves else self.topology.steady
        return Conditions(topology, Faults(), Rules(), self.keys.rounds)

    def target_for(self, faults: Faults, trial: int) -> Target:
        """Which agents lie may differ from one trial to the next."""
        if self.keys.measure_against == "all":
            return self.target
        honest = honest_agents(faults, self.topology.graph, trial_key(self.keys.seed, trial))
        if honest.all():
            return self.target
        with located(place="measure_against"):
            return self.once(lambda: target_of(self.objective.of_agents(honest)), honest.tobytes())


def build_instance(scenario: Scenario, keys: ScenarioKeys, progress: Progress) -> Instance:
    notes = list(scenario.notes)
    seed = Key(keys.seed)
    problem = hooks(keys.problem)
    features, rows = problem.stated_size()
    agents = keys.network.agents or 1  # as far as the size is known before anything is built
    _check_memory(agents, agents, features, BYTES_A_NUMBER * features * max(rows, agents))

    progress.stage("Building the network")
    topology = build_topology(keys.network, scenario.folder, seed, notes)
    graph = topology.graph

    progress.stage("Preparing the data")
    objective = problem.objective(Sources(graph.names, scenario.folder, seed, notes, progress.note))
    _check_memory(graph.agents, graph.links, objective.features, objective.data_bytes)

    if problem.convex:
        progress.stage("Finding the optimum")
    with located(place="problem"):
        target = target_of(objective)
        objective.measure_smoothness(near=target.optimum.x if target.optimum else None)
    if "constraint" not in keys.problem.model_fields_set:
        notes += _about_the_default_set(target)
    return Instance(keys, scenario.folder, topology, objective, target, notes)


def target_of(objective: Objective) -> Target:
    if not hooks(objective.problem).convex:
        if hooks(objective.problem).only_averages or hooks(objective.problem).given_optimum:
            raise InputError("this problem has a known optimum", "Remove problem.convex.")
        return Stationarity(objective, None)
    optimum = solve(objective.at(0.0))
    if not objective.moves:
        return (UniqueOptimum if optimum.unique else OptimalValue)(objective, optimum)
    if not optimum.unique:
        cause = "a moving problem needs one minimiser at each time, and at time 0 it has several"
        raise InputError(cause, "Add problem.l2.")
    target = MovingOptimum(objective, optimum)
    target.check_given_optima()
    return target


def _about_the_default_set(target: Target) -> list[str]:
    objective = target.objective
    mend = 'Set problem.constraint = "none" to lift it.'
    if target.optimum is None and not hooks(objective.problem.constraint).everywhere:
        return [f"The default unit ball limits x. {mend}"]
    if target.optimum and target.optimum.multiplier and not objective.samples:
        return [f"The default unit ball holds x back. {mend}"]
    return []


def _check_memory(agents: int, links: int, features: int, data_bytes: int) -> None:
    size = instance_bytes(agents, links, data_bytes) + LEAST_RUN_BYTES * agents * features
    with located(place="problem"):
        check_memory(size)
