"""For which ε a run is stable. Warnings, causes, `check` and the automatic ε all ask here."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from ddps_sim.core.hooks import hooks
from ddps_sim.core.units import for_age, significant
from ddps_sim.planning.forecast import Forecast, forecast, lasting
from ddps_sim.planning.instance import Instance
from ddps_sim.planning.stand_in import Parabolas, growth_rate, run_on_parabolas
from ddps_sim.spec.conditions import Conditions
from ddps_sim.spec.task import Task
from ddps_sim.topology.spectrum import Spectrum

# An automatic ε stays below this share of the limit. A test run is noisy, so it leaves more room.
SHARE_OF_LIMIT = {"exact": 0.65, "estimated": 0.65, "measured": 0.55}
ABOVE_LOW_END = 1.3  # and it stays this far above an ε that is too small to be stable
STEP_DOWN = 0.7  # on a large graph, where the limit itself is costly, ε is lowered by this factor
SMALLEST_EPSILON = 1e-15

TRIED = 2 * 1.2 ** -np.arange(40.0)[::-1]  # the values of ε in a test run, from 0.0016 to 2
TEST_ROUNDS = 3000
FEWEST_TEST_ROUNDS = 1000
MOST_TEST_MESSAGES = 600_000
NEARLY_ALL = 0.9  # of its rounds, which a test run must get through without stalling
CLEAR_GROWTH = 3  # the logarithm of a change over the whole test run that is more than noise


class StableRange(NamedTuple):
    """The values of ε for which a small disagreement dies away. Both ends are 0 if none is stable.

    An exact range comes from eigenvalues. So does an estimated one, but for messages of an average
    age. A measured one comes from a test run under the run's own faults.
    """

    low: float
    high: float
    basis: Literal["exact", "estimated", "measured"]


@dataclass
class Stability:
    """What is known of the stability of one algorithm under some conditions."""

    instance: Instance
    conditions: Conditions
    send_every: int
    task: Task | None  # for a test run. None if the algorithm has no ε of its own

    @cached_property
    def _forecast(self) -> Forecast:
        return forecast(self.instance, self.conditions)

    @property
    def _spectrum(self) -> Spectrum:
        return self.instance.spectrum(self._forecast.staleness)

    @property
    def is_exact(self) -> bool:
        """Whether every message has the same age, so that the eigenvalues tell the whole truth."""
        return not (self._forecast.staleness.mean_extra_lag or self._forecast.erratic)

    @cached_property
    def range(self) -> StableRange:
        basis: Literal["exact", "estimated"] = "exact" if self.is_exact else "estimated"
        return self._measured or StableRange(0.0, self._spectrum.limit, basis)

    def is_stable_at(self, epsilon: float) -> bool:
        """Whether ε is in the range. That is worked out only if the answer could go either way."""
        if self._is_far_inside(epsilon):
            return True
        if self._measured:
            return self._measured.low <= epsilon <= self._measured.high
        return self._spectrum.stable(epsilon)

    def _is_far_inside(self, epsilon: float) -> bool:
        if self.is_exact or self._forecast.erratic:
            return False
        return self._spectrum.stable(epsilon / SHARE_OF_LIMIT["estimated"])

    @cached_property
    def safe_epsilon(self) -> tuple[float, str]:
        """The ε that mixes fastest on a perfect network, lowered until it is safe. And why."""
        quickest = self.instance.spectrum().best
        without_faults = self._within_margin(self.instance.spectrum(), quickest, "exact")
        usual = self._for_rare_messages(without_faults)
        estimate = self._for_rare_messages(
            self._within_margin(self._spectrum, without_faults, "estimated")
        )
        needs_checking = self._forecast.erratic or estimate < usual
        if needs_checking and self._measured and self._measured.high:
            epsilon = _safely_inside(self._measured, usual)
            reason = "stable in a short test run with these faults"
        else:
            epsilon = estimate
            reason = f"safe{for_age(self._forecast.staleness.mean)}"
        if epsilon == usual:
            reason = self._reason_for_the_usual(is_quickest=usual == quickest)
        if needs_checking and self._wants_a_test_run and self._test_rounds < FEWEST_TEST_ROUNDS:
            reason += ". The network is too large to check that in a test run"
        return epsilon, reason

    def _for_rare_messages(self, epsilon: float) -> float:
        """The surplus is fed back in every round between two exchanges."""
        return significant(epsilon / self.send_every) if self.send_every > 1 else epsilon

    def _reason_for_the_usual(self, is_quickest: bool) -> str:
        if self.send_every > 1:
            return f"safe with messages in only one round of {self.send_every}"
        if is_quickest:
            return "the quickest at bringing the agents together"
        return "safely below the limit of stability"

    def _within_margin(self, spectrum: Spectrum, wanted: float, basis: str) -> float:
        """The wanted ε, or a smaller one if that is too near the limit."""
        share = SHARE_OF_LIMIT[basis]

        def lowered() -> float:
            epsilon = wanted
            while not spectrum.stable(epsilon / share) and epsilon > SMALLEST_EPSILON:
                if not spectrum.is_rough:
                    return min(wanted, significant(share * spectrum.limit))
                epsilon = significant(STEP_DOWN * epsilon)
            return epsilon

        return self.instance.once(lowered, "margin", id(spectrum), wanted, share)

    @property
    def _wants_a_test_run(self) -> bool:
        return self.task is not None and not self.is_exact

    @property
    def _test_rounds(self) -> int:
        return min(TEST_ROUNDS, MOST_TEST_MESSAGES // max(self.instance.topology.graph.links, 1))

    @cached_property
    def _measured(self) -> StableRange | None:
        task = self.task
        if not (task and self._wants_a_test_run) or self._test_rounds < FEWEST_TEST_ROUNDS:
            return None
        conditions = replace(lasting(self.instance, self.conditions), rounds=self._test_rounds)
        return self.instance.once(
            lambda: _test_run(self.instance, task, conditions),
            "stable range",
            task.algorithm.kind,
            self.send_every,
            conditions.faults,
            conditions.rules,
            conditions.message_size,
        )


def stability_of(instance: Instance, task: Task, conditions: Conditions) -> Stability:
    algorithm = hooks(task.algorithm)
    return Stability(
        instance, conditions, algorithm.send_every, task if algorithm.gain_key else None
    )


def _safely_inside(stable: StableRange, wanted: float) -> float:
    epsilon = max(wanted, ABOVE_LOW_END * stable.low)
    epsilon = min(epsilon, SHARE_OF_LIMIT[stable.basis] * stable.high)
    if epsilon <= stable.low:  # the range is too narrow for both margins
        epsilon = (stable.low * stable.high) ** 0.5
    return significant(epsilon)


def _test_run(instance: Instance, task: Task, conditions: Conditions) -> StableRange | None:
    """With no objective, one number an agent, and one column for each ε. None if it cannot tell."""
    trial = instance.first_trial_key
    disagreement = trial.child("pilot").generator().normal(size=(task.graph.agents, 1))
    start = np.tile(disagreement, len(TRIED))
    parabolas = Parabolas(start, forces=0 * start, curvature=0 * TRIED)
    every_epsilon = task.with_keys(**{str(hooks(task.algorithm).gain_key): TRIED})
    with np.errstate(all="ignore"):
        seen = run_on_parabolas(every_epsilon, parabolas, conditions, [trial])
        if not len(seen.rounds) or seen.rounds[-1] < NEARLY_ALL * conditions.rounds:
            return None
        growths = growth_rate(seen.rounds, seen.spreads[:, 0]) * conditions.rounds
    return _range_of(growths)


def _range_of(growths: np.ndarray) -> StableRange | None:
    """The stretch around the ε under which disagreement fell most."""
    if growths.min() > CLEAR_GROWTH:
        return StableRange(0.0, 0.0, "measured")
    if growths.min() > -CLEAR_GROWTH:  # it mixes more slowly than the test run is long
        return None
    best = int(np.median(np.flatnonzero(growths == growths.min())))
    low = 0.0
    too_small = np.flatnonzero(growths[:best] > CLEAR_GROWTH)
    if 0 in too_small:
        low = TRIED[too_small[-1] + 1]
    high = TRIED[-1]
    too_large = best + np.flatnonzero(growths[best:] > 0)
    if len(too_large):
        high = np.sqrt(TRIED[too_large[0] - 1] * TRIED[too_large[0]])
    return StableRange(float(low), float(high), "measured")
