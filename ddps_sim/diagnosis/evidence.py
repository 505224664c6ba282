"""Everything that is known of one trial without running anything more."""

from dataclasses import dataclass
from functools import cached_property

from ddps_sim.diagnosis.trend import LATELY, Trend
from ddps_sim.faults.base import Fault, PayloadFault
from ddps_sim.planning.floor import Floor
from ddps_sim.planning.plan import Plan
from ddps_sim.results.records import History, Reading, Trial


@dataclass(frozen=True)
class Weighing:
    """Whose data counts for how much in a run, by a closed form or by the probe."""

    floor: Floor | None = None
    fair: bool = False
    methods_floor: float | None = None  # of its algorithm on a perfect network, if known


@dataclass
class Evidence:
    plan: Plan
    trial: Trial
    history: History
    reading: Reading
    weighing: Weighing
    ideal: "Evidence | None"  # the ideal run's trial of the same number, unless this is that

    @cached_property
    def trend(self) -> Trend:
        return Trend.of(self.history, self.plan.instance.optimum.unique)

    @property
    def stalled(self) -> bool:
        return bool(self.trial.waits) or self.trial.all_gone

    @property
    def floor(self) -> float | None:
        """Where the residual is heading, if not to zero."""
        floor = self.weighing.floor
        if self.pinned:
            return self.trial.residual
        return floor.residual if floor and floor.matters else None

    @property
    def pinned(self) -> bool:
        """Whether the living are nearer to the last value of the dead than to any optimum."""
        own, rules = self.trial.survivors, self.plan.task.rules
        if not own or own.to_the_gone is None or not rules.hold or rules.evict is not None:
            return False
        return own.to_the_gone < 0.7 * min(own.residual, self.trial.residual)

    @cached_property
    def lasting(self) -> list[Fault]:
        end = self.trial.sim_time
        begun = [fault for fault in self.plan.conditions.faults if fault.start <= end]
        return [f for f in begun if self.remembers or f.end is None or f.end > LATELY * end]

    @property
    def passing(self) -> bool:
        """Whether all that is wrong will be over some time after the run."""
        own = self.weighing.methods_floor or any(self.plan.task.algorithm.flaws(self.plan.setup))
        endless = any(fault.end is None for fault in self.lasting)
        return bool(self.lasting) and not (own or endless or self.remembers)

    @property
    def remembers(self) -> bool:
        """Nothing washes a loss out of a mean or a tracked gradient."""
        return self.plan.task.algorithm.tracks_gradient or self.only_averages

    @property
    def only_averages(self) -> bool:
        return self.plan.task.objective.problem.only_averages

    @property
    def on_the_timeline(self) -> list[Fault]:
        """The lasting faults that can change who uses which message."""
        return [f for f in self.lasting if not isinstance(f, PayloadFault) and self._harms(f)]

    def _harms(self, fault: Fault) -> bool:
        rules, messages = self.plan.task.rules, self.trial.messages
        return bool(fault.broken_assumption(rules) or messages.late or rules.mode == "async")

    @property
    def growth(self) -> float | None:
        """By how much mixing makes disagreement grow in a round, as a logarithm, if it does."""
        plan = self.plan
        if plan.task.algorithm.step.power == 0 and not self.only_averages:
            return None  # a constant step keeps its own damping, and shows what it does
        if self.reading.grows:
            return self.reading.growth
        return plan.growth if not self.reading.mixes else None

    @property
    def outgrows_damping(self) -> bool:
        plan = self.plan
        if self.growth is None:
            return False
        # Where the spectrum is exact and ε is far past its limit, no run is too short to tell.
        if plan.growth and (plan.task.algorithm.surplus_gain or 0) > 3 * (plan.exceeded_limit or 0):
            return True
        return self.growth > max(self._damping, 1 / plan.conditions.rounds)

    @property
    def _damping(self) -> float:
        """What the objective and the set may still take off that, eight times as far on."""
        task, optimum = self.plan.task, self.plan.instance.optimum
        step = task.algorithm.step
        size = float(step.scale) / (8 * max(self.trial.rounds, 1)) ** step.power
        extent = task.objective.problem.constraint.extent(task.objective.features) or 1
        return size * (optimum.smoothness / 2 + optimum.multiplier / task.graph.agents / extent)
