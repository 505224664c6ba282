"""For `limit` with a budget of drops: attacks each value, and remembers what has worked."""

from collections.abc import Callable
from dataclasses import replace

from ddps_sim.core.errors import InputError
from ddps_sim.diagnosis.judgement import Judgement
from ddps_sim.planning.plan import Plan
from ddps_sim.results.command_records import Searched
from ddps_sim.study.experiments.experiments import Experiments
from ddps_sim.study.experiments.search.budget import Budget, random_losses
from ddps_sim.study.experiments.search.climb import Found
from ddps_sim.study.experiments.search.worst import described, open_search

SHARE = 0.25  # of the effort of one search, for each value. Each goes on from the ones before it


class Adversary:
    def __init__(self, plan: Plan, key: str, budget: Budget, experiments: Experiments) -> None:
        if any(key.startswith(f"faults.{at}.") for at in random_losses(plan)):
            cause = f"the drops replace the random loss that {key} belongs to"
            raise InputError(cause, "Vary another key, such as algorithm.epsilon.", place="--vary")
        self._budget, self._experiments = budget, experiments
        self._name, self._same_graph = plan.entry.name, not key.startswith(("network", "seed"))
        self._known: list[Found] = []

    def attack(
        self, plan: Plan, holds: Callable[[float, Judgement], bool]
    ) -> tuple[float, Judgement, Searched]:
        """One pattern that breaks it is proof, so there is no search if the last one does."""
        plan = replace(plan, entry=replace(plan.entry, name=self._name))
        search = open_search(plan, self._budget, self._experiments, SHARE)
        search.known = list(map(search.adopted, self._known)) if self._same_graph else []
        outcome = search.outcome(search.known[-1]) if search.known else None
        if outcome is None or holds(outcome.residual, outcome.judged):
            outcome = search.outcome(search.worst(shrink=False))
            if search.interrupted:
                raise KeyboardInterrupt
            broke = not holds(outcome.residual, outcome.judged)
            self._known.insert(len(self._known) * broke, outcome.found)
        return outcome.residual, outcome.judged, described(search, outcome.found)
