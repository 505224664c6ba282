"""For `limit` with a budget of drops: attacks each value, and remembers what has worked."""

from collections.abc import Callable
from dataclasses import replace

from ddps_sim.core.errors import InputError
from ddps_sim.diagnosis.findings import Evaluation
from ddps_sim.planning.plan import Plan
from ddps_sim.results.command_records import LimitRecord, Searched
from ddps_sim.study.experiments.experiments import Experiments
from ddps_sim.study.experiments.search.budget import SAME, Budget, own_faults
from ddps_sim.study.experiments.search.worst import open_search

SHARE = 0.25  # of the effort of one search, for each value. Each goes on from the ones before it


class Adversary:
    """Searches for a pattern that breaks each variant of one run."""

    def __init__(
        self, plan: Plan, key: str, budget: Budget, experiments: Experiments, only_stability: bool
    ) -> None:
        """The variants differ in the value of `key`."""
        faults = own_faults(plan)
        for number, fault in enumerate(faults):
            is_varied = key.startswith(f"faults.{number}.") and faults.random_losses.has(fault)
            if is_varied and budget.drops != SAME:
                cause = f"the drops replace the random loss that {key} belongs to"
                mend = "Vary another key, such as algorithm.epsilon, or use --drops same."
                raise InputError(cause, mend, place="--vary")
        self._budget = budget
        self._experiments = experiments
        self._only_stability = only_stability
        self._name = plan.entry.name
        self._known: list[Searched] = []  # those that broke a variant come last

    def learn_from(self, neighbour: LimitRecord) -> None:
        """The patterns that broke another run nearest to its edges."""
        at_edges = [edge.fails for edge in neighbour.edges]
        self._known += [p.worst for p in neighbour.points if p.worst and p.value in at_edges]

    def attack(
        self, plan: Plan, fails: Callable[[Evaluation], bool], stage: str
    ) -> tuple[Evaluation, Searched | None]:
        """One pattern that breaks it is proof, so there is no search if the last one does."""
        plan = replace(plan, entry=replace(plan.entry, name=self._name))
        if not self._budget.has_drops_for(plan):
            return self._experiments.evaluate(stage, [plan])[0], None
        search = open_search(plan, self._budget, self._experiments, SHARE)
        search.only_stability = self._only_stability
        search.stage = stage
        search.known = list(filter(None, map(search.recalled, self._known)))
        if search.known:
            evaluation = search.evaluate(search.known[-1])
            if fails(evaluation):
                return evaluation, search.describe(search.known[-1])
        found = search.worst(shrink=False)
        if search.interrupted:
            raise KeyboardInterrupt
        evaluation = search.evaluate(found)
        told = search.describe(found)
        self._known.insert(len(self._known) if fails(evaluation) else 0, told)
        return evaluation, told
