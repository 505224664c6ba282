"""For `limit` with a budget of drops: attacks each value, and remembers what has worked."""

from collections.abc import Callable
from dataclasses import replace

from ddps_sim.core.errors import InputError
from ddps_sim.diagnosis.findings import Evaluation
from ddps_sim.planning.plan import Plan
from ddps_sim.results.command_records import Searched
from ddps_sim.study.experiments.experiments import Experiments
from ddps_sim.study.experiments.search.budget import Budget, own_faults
from ddps_sim.study.experiments.search.climb import Found
from ddps_sim.study.experiments.search.worst import open_search

SHARE = 0.25  # of the effort of one search, for each value. Each goes on from the ones before it


class Adversary:
    """Searches for a pattern that breaks each variant of one run."""

    def __init__(self, plan: Plan, key: str, budget: Budget, experiments: Experiments) -> None:
        """The variants differ in the value of `key`."""
        faults = own_faults(plan)
        for number, fault in enumerate(faults):
            if key.startswith(f"faults.{number}.") and faults.random_losses.has(fault):
                cause = f"the drops replace the random loss that {key} belongs to"
                mend = "Vary another key, such as algorithm.epsilon."
                raise InputError(cause, mend, place="--vary")
        self._budget = budget
        self._experiments = experiments
        self._name = plan.entry.name
        self._has_one_graph = not key.startswith(("network", "seed"))
        self._known: list[Found] = []  # those that broke a variant come last

    def attack(
        self, plan: Plan, holds: Callable[[Evaluation], bool]
    ) -> tuple[Evaluation, Searched]:
        """One pattern that breaks it is proof, so there is no search if the last one does."""
        plan = replace(plan, entry=replace(plan.entry, name=self._name))
        search = open_search(plan, self._budget, self._experiments, SHARE)
        if self._has_one_graph and self._known:
            search.known = list(map(search.adopted, self._known))
            evaluation = search.evaluate(search.known[-1])
            if not holds(evaluation):
                return evaluation, search.describe(search.known[-1])
        found = search.worst(shrink=False)
        if search.interrupted:
            raise KeyboardInterrupt
        evaluation = search.evaluate(found)
        self._known.insert(0 if holds(evaluation) else len(self._known), found)
        return evaluation, search.describe(found)
