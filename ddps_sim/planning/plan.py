"""A run with every choice made, and all that can be said of it before it starts."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from ddps_sim.algorithms.setup import Setup
from ddps_sim.core.parts import Remedy
from ddps_sim.core.randomness import Key
from ddps_sim.core.units import write_duration
from ddps_sim.faults.base import PayloadFault
from ddps_sim.planning.assumptions import broken_assumptions
from ddps_sim.planning.closed_form import closed_form_weights
from ddps_sim.planning.conditions import Conditions, Task, trial_key
from ddps_sim.planning.floor import Floor, floor_of
from ddps_sim.planning.forecast import Forecast, forecast
from ddps_sim.planning.instance import Instance
from ddps_sim.planning.sizes import batch_bytes, batch_size, instance_bytes
from ddps_sim.scenario.runs import Entry
from ddps_sim.topology.spectrum import Staleness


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
    probed: bool = True
    suggested: list[Remedy] = field(default_factory=list)  # by its diagnosis, once it has run

    def changed(self, **conditions: Any) -> "Plan":
        """For an experiment: other faults, rules or rounds, with every choice as it was."""
        changed = replace(self.conditions, **conditions)
        expected = forecast(changed, self._first_trial)
        setup = replace(
            self.setup, rules=changed.rules, staleness=expected.staleness, erratic=False, pilot=None
        )
        task = replace(self.task, rules=changed.rules)
        engine = "array" if changed.suits_arrays else "simpy"
        return replace(
            self, task=task, conditions=changed, setup=setup, forecast=expected, engine=engine
        )

    @property
    def _first_trial(self) -> Key:
        return trial_key(self.instance.keys.seed, 0)

    @property
    def trials_alike(self) -> bool:
        """Whether the faults strike the same links and agents in each."""
        return self.trials == 1 or not any(f.aimed_at_random for f in self.conditions.faults)

    @cached_property
    def breaks(self) -> list[str]:
        return broken_assumptions(self.task, self.conditions, self.forecast.late_share > 0.01)

    @cached_property
    def on_time(self) -> bool:
        """Whether every message is used once, in its own round, as on a perfect network."""
        rules = self.task.rules
        faults = [f for f in self.conditions.faults if not isinstance(f, PayloadFault)]
        return rules.waits_for_all and not any(fault.broken_assumption(rules) for fault in faults)

    @cached_property
    def weights(self) -> np.ndarray | None:
        """nπ, if a closed form gives it."""
        if not self.trials_alike:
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
        return self.instance.once(work, self.weights.tobytes(), algorithm.projects, algorithm.ridge)

    @property
    def needs_probe(self) -> bool:
        """Closed forms and the spectrum say it all, unless messages are irregular."""
        timed = any(fault.timed for fault in self.conditions.faults) and not self.on_time
        return self.probed and (self.weights is None or self.forecast.irregular or timed)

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
        return self.setup.epsilon_limit if self.task.algorithm.gain_key else None

    @cached_property
    def exceeded_limit(self) -> float | None:
        """The limit on ε, if ε is past it."""
        gain = self.task.algorithm.surplus_gain
        return self.setup.epsilon_limit if gain and self.setup.is_unstable(gain) else None

    @property
    def growth(self) -> float | None:
        """The logarithm of the growth of disagreement in a round, where the spectrum is exact."""
        staleness, gain = self.forecast.staleness, self.task.algorithm.surplus_gain
        if not gain or staleness.smear or self.forecast.erratic or self.exceeded_limit is None:
            return None
        return math.log(self.setup.spectrum(staleness).rate(gain))

    @property
    def unstable_by_itself(self) -> bool:
        gain = self.task.algorithm.surplus_gain
        return bool(gain and not self.setup.spectrum(Staleness()).stable(gain))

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
