"""A run with every choice made."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from ddps_sim.algorithms.setup import Setup
from ddps_sim.core.hooks import hooks
from ddps_sim.core.protocol import Rules
from ddps_sim.core.units import write_duration
from ddps_sim.faults.collection import Faults
from ddps_sim.planning.agent_weights import AgentWeights
from ddps_sim.planning.floor import Floor, predicted_floor, predicted_weights
from ddps_sim.planning.forecast import Forecast, forecast
from ddps_sim.planning.growth import Growth
from ddps_sim.planning.instance import Instance
from ddps_sim.planning.protocol_rules import longest_compute
from ddps_sim.planning.stability import Stability, stability_of
from ddps_sim.planning.step import sufficient_step
from ddps_sim.problems.target import Target
from ddps_sim.scenario.paths import flattened
from ddps_sim.scenario.runs import Entry
from ddps_sim.spec.conditions import Conditions
from ddps_sim.spec.memory import batch_bytes, batch_size, instance_bytes
from ddps_sim.spec.task import Task


@dataclass
class Plan:
    """All that is needed to make one run. Each prediction about it is left to its own module."""

    entry: Entry  # the run as the scenario has it
    instance: Instance
    task: Task
    conditions: Conditions
    engine: str
    trials: int
    first_trial: int = 0
    for_verdict: bool = False  # whether it is run only to be judged
    choices: list[str] = field(default_factory=list)  # what was chosen automatically, and why
    warnings: list[str] = field(default_factory=list)

    def changed(self, **changes: Any) -> "Plan":
        """For an experiment: other faults, rules or rounds, with every choice as it was."""
        conditions = replace(self.conditions, **changes)
        task = replace(self.task, rules=conditions.rules)
        return replace(self, task=task, conditions=conditions, engine=conditions.quickest_engine)

    @cached_property
    def control(self) -> "Plan":
        """The same method with the same keys, on a perfect network."""
        topology = self.instance.perfect_network.topology
        return self.changed(faults=Faults(), rules=Rules(), topology=topology)

    @cached_property
    def target(self) -> Target:
        """That of its first trial."""
        return self.instance.target_for(self.conditions.faults, self.first_trial)

    @property
    def equals_its_control(self) -> bool:
        """Whether its iterates are sure to be the control's, however long it runs."""
        faults = self.conditions.faults
        if self.task.moves:  # then any change to the timing changes the iterates too
            return not faults and self.task.rules == Rules()
        differs = faults.silencing or faults.on_payloads or self.task.skips_the_silent
        return self.conditions.on_time and not differs

    @property
    def signature(self) -> str:
        """The same for two plans that must give the same iterates."""
        conditions = self.conditions
        facts = [
            self.entry.ideal_name,
            [(part.kind, part) for part in (self.task.algorithm, *conditions.faults)],
            conditions.rules,
            conditions.rounds,
            conditions.topology is self.instance.topology,
            self.first_trial,
            self.trials,
            self.for_verdict,
        ]
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]

    @cached_property
    def forecast(self) -> Forecast:
        return forecast(self.instance, self.conditions)

    @cached_property
    def stability(self) -> Stability:
        return stability_of(self.instance, self.task, self.conditions)

    @cached_property
    def agent_weights(self) -> AgentWeights | None:
        return predicted_weights(self.instance, self.task, self.conditions, self.trials)

    @cached_property
    def floor(self) -> Floor | None:
        if self.target is not self.instance.target:  # a floor is a distance from the whole optimum
            return None
        return predicted_floor(self.instance, self.task, self.agent_weights)

    @property
    def setup(self) -> Setup:
        return setup_for(self.stability, self.task.catches_up)

    @property
    def epsilon(self) -> float | None:
        """Its key of that name, if it has one that is a number. A plugin's may be anything."""
        epsilon = getattr(self.task.algorithm, "epsilon", None)
        return epsilon if isinstance(epsilon, int | float) else None

    @property
    def gain(self) -> float | None:
        """The ε of the paper's M, whatever the algorithm calls it."""
        return hooks(self.task.algorithm).surplus_gain

    @property
    def gain_is_automatic(self) -> bool:
        return hooks(self.entry.run.algorithm).surplus_gain == "auto"

    @property
    def gain_limit(self) -> float | None:
        return self.stability.range.high if hooks(self.task.algorithm).gain_key else None

    @property
    def gain_is_unstable(self) -> bool:
        growth = self.stability.of_mixing
        return growth is not None and growth.grows

    def growth_under(self, faults: Faults, trial: int, rounds: int) -> Growth | None:
        """Of a small disturbance after so many rounds, if just these faults go on for ever."""
        conditions = replace(self.conditions, faults=faults, rounds=rounds)
        return replace(self.stability, conditions=conditions, trial=trial).growth

    @property
    def memory(self) -> float:
        """In bytes, for its instance and one batch, besides what Python and its libraries take."""
        task = self.task
        trials = min(self.trials, batch_size(task, self.engine, stops=False))
        if self.conditions.certain:
            trials = 1
        lag = self.forecast.staleness.mean
        shared = instance_bytes(task.graph.agents, task.graph.links, task.objective.data_bytes)
        return shared + batch_bytes(task, self.conditions, self.engine, trials, lag)

    @property
    def automatic_choices(self) -> dict[str, Any]:
        """What each "auto" of its algorithm came to, as the keys of a sweep."""
        asked = flattened(self.entry.run.algorithm.model_dump(), "algorithm.")
        chosen = flattened(self.task.algorithm.model_dump(), "algorithm.")
        return {key: chosen[key] for key, value in asked.items() if value == "auto"}

    def resolved(self) -> dict[str, Any]:
        """Its `[[run]]` table, with nothing left to choose."""
        rules = self.task.rules
        protocol = self.entry.run.protocol.model_dump(exclude_none=True)
        protocol["mode"] = rules.mode
        protocol["late"] = "use" if rules.use_late else "discard"
        if rules.period:
            protocol["period"] = write_duration(rules.period / 1e9)
        if rules.retry:
            protocol["retry"] = write_duration(rules.retry / 1e9)
            protocol["retries"] = rules.retries
        table: dict[str, Any] = {
            "name": self.entry.name,
            "faults": [fault.model_dump(exclude_none=True) for fault in self.entry.run.faults],
            "protocol": protocol,
            "algorithm": self.task.algorithm.model_dump(exclude_none=True),
        }
        if self.entry.run.rounds:
            table["rounds"] = self.entry.run.rounds
        if self.entry.world:
            table["sweep"] = {path: [value] for path, value in self.entry.world.items()}
        return table


def setup_for(stability: Stability, catches_up: bool) -> Setup:
    """What an algorithm may know of the conditions that `stability` is about."""
    instance = stability.instance
    conditions = stability.conditions
    catch_up = 1.0
    if catches_up:
        catch_up = longest_compute(conditions.topology, conditions.faults) / conditions.rules.period
    return Setup(
        graph=instance.topology.graph,
        objective=instance.objective,
        optimum=instance.target.fixed_optimum,
        rules=conditions.rules,
        spectrum=instance.spectrum(),
        find_safe_epsilon=lambda: stability.safe_epsilon,
        sufficient_step=lambda: sufficient_step(instance),
        catch_up=catch_up,
    )
