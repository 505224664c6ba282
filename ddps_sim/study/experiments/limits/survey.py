"""The limits of several runs. Those of a sweep make a map, and each starts from the one before."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

from ddps_sim.core.errors import InputError
from ddps_sim.core.parts import choose
from ddps_sim.planning.plan import Plan
from ddps_sim.results.command_records import LimitRecord
from ddps_sim.study.execution.checkpoint import Checkpoint
from ddps_sim.study.experiments.experiments import Experiments
from ddps_sim.study.experiments.limits.bisection import Bisection, held_choices
from ddps_sim.study.experiments.limits.criteria import UNTIL, Criterion
from ddps_sim.study.experiments.limits.ranges import range_of
from ddps_sim.study.experiments.search.adversary import Adversary
from ddps_sim.study.experiments.search.budget import SAME, Budget
from ddps_sim.study.measures import require_a_tolerance

PERFECT = {"faults": [], "protocol": {"mode": "sync"}}


@dataclass(frozen=True)
class Question:
    """The options of `limit`. With a budget, each value meets the worst pattern that is found."""

    key: str
    ends: tuple[str, str]
    budget: Budget | None = None
    until: str = "tolerance"

    def __post_init__(self) -> None:
        if self.until not in UNTIL:
            choose(self.until, UNTIL, "value of until")
            raise InputError(f'until is "{self.until}"', "Write it in small letters.")


@dataclass
class Survey:
    """Puts one question to some runs."""

    question: Question
    experiments: Experiments
    checkpoint: Checkpoint | None = None
    _perfect: dict[str, LimitRecord] = field(default_factory=dict)  # by the method and its keys

    def limits(self, plans: list[Plan]) -> Iterator[LimitRecord]:
        for plan in plans:  # so that a slip in the last is not found after the work on the first
            self._bisection(plan, "", attacked=True)
        found: LimitRecord | None = None
        for number, plan in enumerate(plans):
            name = f"limit-{number}"
            is_next_to_it = found and found.sweep and found.sweep.group == plan.entry.group
            is_the_same_question = self.question.key in plan.entry.point
            neighbour = found if is_next_to_it and not is_the_same_question else None
            found = None
            if self.checkpoint and self.experiments.runner.options.resume:
                found = self.checkpoint.load(name, LimitRecord)
            stage = plan.entry.name
            if len(plans) > 1:
                stage = f"{number + 1} of {len(plans)}, {stage}"
            found = found or self._limit(plan, stage, neighbour)
            if self.checkpoint:
                self.checkpoint.save(name, found)
            self.experiments.forget_all_but(1)
            yield found

    def _limit(self, plan: Plan, stage: str, neighbour: LimitRecord | None) -> LimitRecord:
        budget = self.question.budget
        bisection = self._bisection(plan, stage, attacked=True)
        if bisection.adversary and neighbour:
            bisection.adversary.learn_from(neighbour)
        if budget and budget.drops == SAME and bisection.adversary:
            at_random = self._bisection(plan, stage, attacked=False)
            random = at_random.limit(neighbour and (neighbour.random or neighbour))
            found = bisection.limit(neighbour)
            found.random = random
        else:
            found = bisection.limit(neighbour)
        if plan.entry.point and self.question.key.startswith("algorithm."):
            found.perfect = self._on_a_perfect_network(plan, stage)
        return found

    def _bisection(self, plan: Plan, stage: str, attacked: bool) -> Bisection:
        question = self.question
        experiments = self.experiments
        held = held_choices(plan, question.key)
        values = range_of(plan, question.key, question.ends, experiments, held)
        criterion = Criterion(question.until, experiments.measure(plan))
        if criterion.measure and not criterion.is_stability:
            require_a_tolerance(criterion.measure, plan.instance)
        adversary = None
        if attacked and question.budget and question.budget.has_drops_for(plan):
            adversary = Adversary(
                plan, question.key, question.budget, experiments, criterion.is_stability
            )
        return Bisection(plan, question.key, values, held, criterion, experiments, adversary, stage)

    def _on_a_perfect_network(self, plan: Plan, stage: str) -> LimitRecord:
        """The runs of a sweep over their faults all share the first one's."""
        algorithm = plan.entry.run.algorithm
        name = repr((algorithm.kind, algorithm, plan.entry.world, plan.conditions.rounds))
        if name not in self._perfect:
            table = plan.entry.table | PERFECT
            point = {key: v for key, v in plan.entry.point.items() if key == "algorithm.kind"}
            healthy = replace(plan, entry=replace(plan.entry, table=table, point=point))
            healthy = self.experiments.varied(healthy, {})
            healthy.entry = replace(healthy.entry, name="perfect network")
            bisection = self._bisection(healthy, f"{stage}, on a perfect network", attacked=False)
            self._perfect[name] = bisection.limit()
        return self._perfect[name]
