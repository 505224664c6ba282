"""Whether a run is stable, and for which ε. Verdicts, searches, `check` and "auto" all ask here.

The answer comes from the eigenvalues of the paper's M where those are exact, or where the graph is
too large for a test run. Otherwise it is measured, as `growth.py` describes.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal, NamedTuple

import numpy as np

from ddps_sim.core.hooks import hooks
from ddps_sim.core.parts import PluginError
from ddps_sim.core.randomness import Key, trial_key
from ddps_sim.core.units import for_age, significant
from ddps_sim.planning.forecast import Forecast, forecast, lasting
from ddps_sim.planning.growth import (
    Disturbed,
    Growth,
    disturbed_for,
    is_thrown_off,
    measure,
    with_no_objective,
)
from ddps_sim.planning.instance import Instance
from ddps_sim.scenario.plugin_checks import blaming_plugins
from ddps_sim.spec.conditions import Conditions
from ddps_sim.spec.cost_model import seconds_a_round
from ddps_sim.spec.task import Task
from ddps_sim.topology.spectrum import Spectrum

SHARE_OF_LIMIT = 0.65  # which an automatic ε stays below
ABOVE_LOW_END = 1.3  # and it stays this far above an ε that is too small to be stable
STEP_DOWN = 0.7  # on a large graph, where the limit itself is costly, ε is lowered by this factor
SMALLEST_EPSILON = 1e-15
LARGEST_EPSILON = 2.0
FACTORS = 1.2 ** np.arange(-24.0, 16)  # on the estimate of a safe ε, to look for the limit
NEAR_ENOUGH = 2  # of those steps, between a stable ε and an unstable one
BELOW_THE_UNSTABLE = 4  # the factor on the lowest unstable ε, if none is surely stable

# The budget of one measurement, by the cost model.
SECONDS = 1.0
FEWEST_ROUNDS = 1000  # with fewer, it is not made
MOST_ROUNDS = 250_000
MOST_TRIALS = 8
LINKS_OF_ALL_TRIALS = 100  # a larger graph has fewer trials, since its links average out


class StableRange(NamedTuple):
    """The values of ε for which a small disagreement dies away. It is all 0 if none is stable."""

    low: float
    high: float  # the limit
    basis: Literal["exact", "estimated", "measured"]
    doubt: tuple[float, float] | None = None  # a surely stable ε below it, and an unstable above


@dataclass
class Stability:
    """What is known of the stability of one algorithm under some conditions."""

    instance: Instance
    conditions: Conditions
    send_every: int
    task: Task | None  # None while its keys are first chosen, for a perfect network
    trial: int = 0  # which matters only if a fault is aimed at random

    # The run as it is.

    @cached_property
    def growth(self) -> Growth | None:
        """None if it can be neither worked out nor measured."""
        task = self.task
        assert task
        only_mixes = task.algorithm.step.power or hooks(task.objective.problem).only_averages
        if self._gain and only_mixes:
            return self.of_mixing
        optimum = self.instance.target.optimum
        step = task.algorithm.step.up_to(self.conditions.rounds)
        found = self._measured(
            lambda: disturbed_for(task, optimum, self.conditions), "growth", self._gain, step
        )
        return found[0] if found else self.of_mixing

    @cached_property
    def of_mixing(self) -> Growth | None:
        """With its own ε and no objective. None if it has no ε."""
        gain = self._gain
        if not gain:
            return None
        if not self.is_exact and (found := self._growths_at([gain])):
            return found[0]
        basis: Literal["exact", "estimated"] = "exact" if self.is_exact else "estimated"
        if self._spectrum.stable(gain):  # a large graph's rate is costly, and is not needed here
            rate = None if self._spectrum.is_rough else _logarithm(self._spectrum.rate(gain))
            return Growth(rate, 0.0, "dies away", basis)
        return Growth(_logarithm(self._spectrum.rate(gain)), 0.0, "grows", basis)

    @property
    def _gain(self) -> float | None:
        return hooks(self.task.algorithm).surplus_gain if self.task else None

    @property
    def is_exact(self) -> bool:
        """Whether every message has the same age, so that the eigenvalues tell the whole truth."""
        return self._forecast.is_steady and not (self.task and self.task.falls_silent)

    # Other values of ε.

    @cached_property
    def range(self) -> StableRange:
        basis: Literal["exact", "estimated"] = "exact" if self.is_exact else "estimated"
        return self._measured_range or StableRange(0.0, self._spectrum.limit, basis)

    @cached_property
    def safe_epsilon(self) -> tuple[float, str]:
        """The ε that mixes fastest on a perfect network, lowered until it is safe. And why."""
        usual, estimate = self._estimates
        if not self._gain or self.is_exact:
            return estimate, self._reason_for(estimate)
        growths = self._growths_at([usual, usual / SHARE_OF_LIMIT])
        if growths is None:
            untested = "That could not be checked in a test run"
            return estimate, f"{self._reason_for(estimate)}. {untested}"
        if all(growth.dies_away for growth in growths):
            return usual, self._reason_for(usual)
        if not self._measured_range:
            return estimate, f"{self._reason_for(estimate)}. A test run could not confirm that"
        if not self._measured_range.high:
            return estimate, "only an estimate, since a test run found no ε that is stable"
        epsilon = _safely_inside(self._measured_range, usual)
        if epsilon == usual:
            return usual, self._reason_for(usual)
        return epsilon, "safely below the limit that a test run found for these faults"

    @cached_property
    def _estimates(self) -> tuple[float, float]:
        """A safe ε for a perfect network, and one for messages of the run's average age."""
        perfect = self.instance.spectrum()
        without_faults = self._within_margin(perfect, perfect.best)
        with_faults = self._within_margin(self._spectrum, without_faults)
        return self._for_rare_messages(without_faults), self._for_rare_messages(with_faults)

    def _for_rare_messages(self, epsilon: float) -> float:
        """The surplus is fed back in every round between two exchanges."""
        return significant(epsilon / self.send_every) if self.send_every > 1 else epsilon

    def _reason_for(self, epsilon: float) -> str:
        usual, _ = self._estimates
        if epsilon != usual:
            return f"safe{for_age(self._forecast.staleness.mean)}"
        if self.send_every > 1:
            return f"safe with messages in only one round of {self.send_every}"
        if epsilon == self.instance.spectrum().best:
            return "the quickest at bringing the agents together"
        return "safely below the limit of stability"

    # Eigenvalues.

    @cached_property
    def _forecast(self) -> Forecast:
        return forecast(self.instance, self.conditions)

    @property
    def _spectrum(self) -> Spectrum:
        return self.instance.spectrum(self._forecast.staleness)

    def _within_margin(self, spectrum: Spectrum, wanted: float) -> float:
        """The wanted ε, or a smaller one if that is too near the limit."""

        def lowered() -> float:
            epsilon = wanted
            while not spectrum.stable(epsilon / SHARE_OF_LIMIT) and epsilon > SMALLEST_EPSILON:
                if not spectrum.is_rough:
                    return min(wanted, significant(SHARE_OF_LIMIT * spectrum.limit))
                epsilon = significant(STEP_DOWN * epsilon)
            return epsilon

        return self.instance.once(lowered, "margin", id(spectrum), wanted)

    # Measurements.

    @cached_property
    def _measured_range(self) -> StableRange | None:
        if not self._gain or self.is_exact:
            return None
        tried = self._estimates[1] * FACTORS
        tried = tried[tried <= LARGEST_EPSILON].tolist()
        growths = self._measured(self._mixing_with(tried), "range", is_enough=_shows_the_limit)
        return _range_of(tried, growths) if growths else None

    def _growths_at(self, gains: list[float]) -> list[Growth] | None:
        """Each is measured once, so that no two answers about it can differ."""
        known: dict[float, Growth] = self._once(dict, "gains")
        if new := [gain for gain in gains if gain not in known]:
            found = self._measured(self._mixing_with(new), "at", new)
            known.update(zip(new, found or (), strict=False))
        return [known[gain] for gain in gains] if known.keys() >= set(gains) else None

    def _mixing_with(self, gains: Sequence[float]) -> Callable[[], Disturbed]:
        task = self.task
        assert task
        return lambda: with_no_objective(task, gains)

    def _measured(
        self,
        disturb: Callable[[], Disturbed],
        *inputs: object,
        is_enough: Callable[[list[Growth]], bool] | None = None,
    ) -> list[Growth] | None:
        """None if that would take too long, or if a plugin works only on its own problem."""

        def work() -> list[Growth] | None:
            conditions = self._lasting
            trials = self._trials()
            try:
                with blaming_plugins():
                    disturbed = disturb()
                    cost = seconds_a_round(disturbed.task, conditions, len(trials))
                    rounds = min(int(SECONDS / cost), MOST_ROUNDS)
                    if rounds < FEWEST_ROUNDS:
                        return None
                    conditions = replace(conditions, rounds=rounds)
                    growths = measure(disturbed, conditions, trials, is_enough)
                    if growths[0].grows and is_thrown_off(disturbed.task, conditions, trials):
                        return measure(self._mixing_with([])(), conditions, trials)
                    return growths
            except PluginError:
                return None

        return self._once(work, *inputs)

    @cached_property
    def _lasting(self) -> Conditions:
        return lasting(self.instance, self.conditions)

    def _trials(self) -> list[Key]:
        """The answer is the same for every seed, unless a fault is aimed at random."""
        conditions = self._lasting
        if conditions.faults.aimed_at_random:
            return [trial_key(self.instance.keys.seed, self.trial)]
        count = LINKS_OF_ALL_TRIALS // max(conditions.topology.graph.links, 1)
        if conditions.repeats_itself or not conditions.suits_arrays:
            count = 1
        return [Key(0).child("growth", each) for each in range(max(1, min(count, MOST_TRIALS)))]

    def _once(self, work: Callable[[], object], *inputs: object) -> Any:
        assert self.task
        algorithm = self.task.algorithm
        conditions = self._lasting
        return self.instance.once(
            work,
            *inputs,
            algorithm.kind,
            algorithm.model_dump(exclude={"step", str(hooks(algorithm).gain_key)}),
            [(fault.kind, fault) for fault in conditions.faults],
            conditions.rules,
            conditions.message_size,
            conditions.topology is self.instance.topology,
            self._trials(),
        )


def stability_of(instance: Instance, task: Task, conditions: Conditions) -> Stability:
    return Stability(instance, conditions, hooks(task.algorithm).send_every, task)


def _logarithm(factor: float) -> float:
    return math.log(max(factor, SMALLEST_EPSILON))


def _safely_inside(stable: StableRange, wanted: float) -> float:
    surely_stable = stable.doubt[0] if stable.doubt else stable.high
    epsilon = max(wanted, ABOVE_LOW_END * stable.low)
    epsilon = min(epsilon, SHARE_OF_LIMIT * surely_stable)
    if epsilon <= stable.low:  # the range is too narrow for both margins
        epsilon = (stable.low * surely_stable) ** 0.5
    return significant(epsilon)


def _around_the_limit(growths: list[Growth]) -> tuple[int | None, int | None]:
    """The places of the highest ε that is surely stable, and of the unstable one above it."""
    signs = [growth.sign for growth in growths]
    first = signs.index("dies away") if "dies away" in signs else 0
    unstable = signs.index("grows", first) if "grows" in signs[first:] else None
    stable = [at for at, sign in enumerate(signs[:unstable]) if sign == "dies away"]
    return max(stable, default=None), unstable


def _shows_the_limit(growths: list[Growth]) -> bool:
    stable, unstable = _around_the_limit(growths)
    if stable is None:
        return all(growth.grows for growth in growths)
    return (len(growths) if unstable is None else unstable) - stable <= NEAR_ENOUGH


def _range_of(tried: list[float], growths: list[Growth]) -> StableRange | None:
    """None if no ε is surely stable, and none surely unstable."""
    stable, unstable = _around_the_limit(growths)
    if stable is None and unstable is None:
        return None
    if unstable == 0:
        return StableRange(0.0, 0.0, "measured")
    too_small = [at for at in range(stable or 0) if growths[at].grows]
    low = tried[max(too_small) + 1] if too_small else 0.0
    if unstable is None:
        return StableRange(low, tried[stable or 0], "measured")
    rates = [growth.rate or 0.0 for growth in growths]
    above = next(at for at in range((stable or 0) + 1, unstable + 1) if rates[at] > 0)
    limit = np.interp(0, rates[above - 1 : above + 1], tried[above - 1 : above + 1])
    surely = tried[unstable] / BELOW_THE_UNSTABLE if stable is None else tried[stable]
    return StableRange(low, float(limit), "measured", (min(surely, limit), tried[unstable]))
