"""A run with every choice made, and all that can be said of it before it starts."""

import hashlib
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ddps_sim.algorithms.setup import Setup
from ddps_sim.core.hooks import hooks
from ddps_sim.core.protocol import Rules
from ddps_sim.core.randomness import Key, trial_key
from ddps_sim.core.units import write_duration
from ddps_sim.faults.base import PayloadFault
from ddps_sim.planning.assumptions import broken_assumptions
from ddps_sim.planning.closed_form import closed_form_weights
from ddps_sim.planning.floor import Floor, floor_of
from ddps_sim.planning.forecast import Forecast, forecast
from ddps_sim.planning.instance import Instance
from ddps_sim.scenario.paths import flattened
from ddps_sim.scenario.runs import Entry
from ddps_sim.spec.conditions import Conditions
from ddps_sim.spec.cost_model import batch_bytes, batch_size, instance_bytes
from ddps_sim.spec.task import Task


@dataclass
class Plan:
    entry: Entry
    instance: Instance
    task: Task
    conditions: Conditions
    setup: Setup
    forecast: Forecast
    engine: str
    trials: int
    first_trial: int = 0
    for_verdict: bool = False  # whether it is run only to be judged

    def changed(self, **conditions: Any) -> "Plan":
        """For an experiment: other faults, rules or rounds, with every choice as it was."""
        changed = replace(self.conditions, **conditions)
        timeline = changed.faults, changed.rules, changed.message_size
        expected = self.instance.once(
            partial(forecast, changed, self._first_trial), "forecast", *timeline
        )
        setup = replace(
            self.setup, rules=changed.rules, staleness=expected.staleness, erratic=False, pilot=None
        )
        task = replace(self.task, rules=changed.rules)
        engine = changed.quickest_engine
        return replace(
            self, task=task, conditions=changed, setup=setup, forecast=expected, engine=engine
        )

    @cached_property
    def control(self) -> "Plan":
        """The same method with the same keys, on a perfect network. Its timing plays no part."""
        return self.changed(faults=(), rules=Rules(), topology=self.instance.topology.steady)

    @property
    def equals_its_control(self) -> bool:
        """Whether its iterates are sure to be the control's, however long it runs."""
        harmless = not any(
            f.silences or isinstance(f, PayloadFault) for f in self.conditions.faults
        )
        return harmless and self.on_time and (self.task.rules.hold or not self.task.falls_silent)

    @property
    def signature(self) -> str:
        """The same for two plans that must give the same iterates."""
        conditions, parts = self.conditions, (self.task.algorithm, *self.conditions.faults)
        facts = [self.entry.ideal, [(part.kind, part) for part in parts], conditions.rules]
        facts += [conditions.rounds, self.first_trial, self.trials, self.for_verdict]
        facts.append(conditions.topology is self.instance.topology)
        return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]

    @property
    def _first_trial(self) -> Key:
        return trial_key(self.instance.keys.seed, 0)

    @property
    def same_aim_in_each_trial(self) -> bool:
        return self.trials == 1 or not any(f.aimed_at_random for f in self.conditions.faults)

    @cached_property
    def breaks(self) -> list[str]:
        return broken_assumptions(self.task, self.conditions, self.forecast.late_share > 0.01)

    @cached_property
    def on_time(self) -> bool:
        """Whether every message is used once, in its own round, as on a perfect network."""
        rules = self.task.rules
        faults = [f for f in self.conditions.faults if not isinstance(f, PayloadFault)]
        return rules.waits_for_all and not any(
            hooks(fault).broken_assumption(rules) for fault in faults
        )

    @cached_property
    def weights(self) -> np.ndarray | None:
        """nπ, if a closed form gives it."""
        if not self.same_aim_in_each_trial or self.task.falls_silent:
            return None
        algorithm, conditions = self.task.algorithm, self.conditions
        own_keys = algorithm.kind, algorithm.model_dump(exclude={"step"})
        work = partial(closed_form_weights, self.task, conditions, self._first_trial)
        weights = self.instance.once(work, "weights", conditions.faults, conditions.rules, own_keys)
        return None if weights is None else weights / weights.mean()

    @cached_property
    def floor(self) -> Floor | None:
        if self.weights is None or (self.weights == 1).all():
            return None
        algorithm = self.task.algorithm
        work = partial(floor_of, self.weights, self.task, self.instance.optimum)
        return self.instance.once(
            work, self.weights.tobytes(), hooks(algorithm).projects, hooks(algorithm).ridge
        )

    @property
    def memory(self) -> float:
        """In bytes, for its instance and one batch, besides what Python and its libraries take."""
        task, graph = self.task, self.task.graph
        trials = (
            1 if self.conditions.certain else min(self.trials, batch_size(task, self.engine, False))
        )
        held = instance_bytes(graph.agents, graph.links, task.objective.data_bytes)
        return held + batch_bytes(
            task, self.conditions, self.engine, trials, self.forecast.staleness.mean
        )

    @property
    def epsilon(self) -> float | None:
        epsilon = getattr(self.task.algorithm, "epsilon", None)  # a plugin's may be anything
        return epsilon if isinstance(epsilon, int | float) else None

    @property
    def epsilon_limit(self) -> float | None:
        return self.setup.epsilon_limit if hooks(self.task.algorithm).gain_key else None

    @cached_property
    def exceeded_limit(self) -> float | None:
        """The limit on ε, if ε is past it."""
        gain = hooks(self.task.algorithm).surplus_gain
        return self.setup.epsilon_limit if gain and self.setup.is_unstable(gain) else None

    @property
    def surely_unstable(self) -> bool:
        """Whether ε is past an exact limit, so that nothing will hold the growth back for ever."""
        lasting = not any(fault.timed for fault in self.conditions.faults)
        exact = lasting and not (self.forecast.staleness.mean_extra_lag or self.forecast.erratic)
        fading = (
            self.task.algorithm.step.power > 0 or hooks(self.task.objective.problem).only_averages
        )
        return exact and fading and not self.task.falls_silent and self.exceeded_limit is not None

    @property
    def automatic_choices(self) -> dict[str, Any]:
        """What each "auto" of its algorithm came to, as the keys of a sweep."""
        asked, chosen = (
            flattened(algorithm.model_dump(), "algorithm.")
            for algorithm in (self.entry.run.algorithm, self.task.algorithm)
        )
        return {name: chosen[name] for name, value in asked.items() if value == "auto"}

    def resolved(self) -> dict[str, Any]:
        """Its `[[run]]` table, with nothing left to choose."""
        rules, run, own = self.task.rules, self.entry.run, self.entry.world
        protocol = run.protocol.model_dump(exclude_none=True)
        protocol |= {"mode": rules.mode, "late": "use" if rules.use_late else "discard"}
        if rules.period:
            protocol["period"] = write_duration(rules.period / 1e9)
        if rules.retry:
            protocol |= {"retry": write_duration(rules.retry / 1e9), "retries": rules.retries}
        return {
            "name": self.entry.name,
            "faults": [fault.model_dump(exclude_none=True) for fault in run.faults],
            "protocol": protocol,
            "algorithm": self.task.algorithm.model_dump(exclude_none=True),
        } | ({"sweep": {path: [value] for path, value in own.items()}} if own else {})
