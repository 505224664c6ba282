"""`limit`: where a run's median final residual crosses the tolerance, by bisection.

A value holds if the run ends within the tolerance, and is still within it when it is run on.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ddps_sim.core import units
from ddps_sim.core.errors import InputError, located
from ddps_sim.diagnosis.judgement import Judgement
from ddps_sim.planning.plan import Plan
from ddps_sim.results.command_records import LimitPoint, LimitRecord, Searched
from ddps_sim.results.records import Checked
from ddps_sim.results.statistics import median
from ddps_sim.scenario.runs import OF_A_RUN
from ddps_sim.study.experiments.experiments import Experiments
from ddps_sim.study.experiments.search.adversary import Adversary
from ddps_sim.study.experiments.search.budget import Budget

FIRST_POINTS, HALVINGS = 5, 7


@dataclass(frozen=True)
class Axis:
    """The values between two ends, and how a scenario writes them."""

    low: float
    high: float
    write: Callable[[float], Any]
    whole: bool = False

    def between(self, low: float, high: float, share: float = 0.5) -> float:
        wide = low > 0 and high > 20 * low
        value = low * (high / low) ** share if wide else low + share * (high - low)
        return round(value) if self.whole else units.significant(value, 4)


def plain_runs(
    experiments: Experiments, stage: str, plans: list[Plan]
) -> list[tuple[float, Judgement]]:
    outcomes = experiments.run(stage, plans)
    judged = experiments.judge(stage, plans, list(map(experiments.reach, plans, outcomes)))
    residuals = (median([t.residual for batch in own for t in batch.trials]) for own in outcomes)
    return list(zip(residuals, judged, strict=True))


def held_choices(plan: Plan, key: str) -> dict[str, Any]:
    """The algorithm's automatic choices, which must not change along with the key that is varied.

    On another network or problem they would have no meaning, so there they are made afresh.
    """
    if key.partition(".")[0] not in OF_A_RUN or key == "algorithm.kind":
        return {}
    return {name: value for name, value in plan.automatic_choices.items() if name != key}


def find_limit(
    plan: Plan, key: str, ends: tuple[str, str], experiments: Experiments, budget: Budget | None
) -> LimitRecord:
    """With a budget of drops, each value is tried against the worst pattern that a search finds."""
    held, tolerance = held_choices(plan, key), plan.instance.keys.tolerance
    axis, points = _axis(plan, key, ends, experiments, held), dict[float, LimitPoint]()
    adversary = budget and Adversary(plan, key, budget, experiments)

    def holds(residual: float, judged: Judgement) -> bool:
        fails = judged.verdict in ("stalled", "unstable") or judged.plan.surely_unstable
        return max(residual, judged.residual) <= tolerance and not fails

    def measure(values: list[float]) -> None:
        plans = [experiments.varied(plan, held | {key: axis.write(value)}) for value in values]
        stage = f"{plan.entry.name}: trying {key} = {', '.join(str(axis.write(v)) for v in values)}"
        outcomes: list[tuple[float, Judgement, Searched | None]]
        if adversary:  # from the top, where a pattern that breaks it is usually easiest to find
            outcomes = [adversary.attack(each, holds) for each in reversed(plans)]
            outcomes.reverse()
        else:
            outcomes = [(*each, None) for each in plain_runs(experiments, stage, plans)]
        for value, (residual, judged, worst) in zip(values, outcomes, strict=True):
            points[value] = LimitPoint(
                value=axis.write(value),
                residual=residual,
                stalled=judged.verdict == "stalled",
                verdict=judged.verdict,
                checked=Checked(rounds=judged.typical.rounds, residual=judged.residual),
                holds=holds(residual, judged),
                **({"worst": worst} if worst else {}),
            )

    def crossings() -> list[tuple[float, float]]:
        pairs = itertools.pairwise(sorted(points))
        return [(a, b) for a, b in pairs if points[a].holds != points[b].holds]

    inner = (
        axis.between(axis.low, axis.high, k / (FIRST_POINTS - 1))
        for k in range(1, FIRST_POINTS - 1)
    )
    measure(sorted({axis.low, axis.high, *inner}))
    for _ in range(HALVINGS - 2 * bool(budget)):  # a search is not sure enough for more digits
        if not crossings() or (middle := axis.between(*crossings()[0])) in points:
            break
        measure([middle])

    found, low_holds = crossings(), points[axis.low].holds
    sides = found[0] if found else (axis.high if low_holds else axis.low,)
    outcomes: Any = ("holds" if low_holds else "fails", "crosses", "not monotone")
    nearest = {points[value].holds: points[value].value for value in sides}
    return LimitRecord(
        run=plan.entry.name,
        key=key,
        tolerance=tolerance,
        outcome=outcomes[min(len(found), 2)],
        holds=nearest.get(True),
        fails=nearest.get(False),
        held=held,
        points=[points[value] for value in sorted(points)],
    )


def _axis(
    plan: Plan, key: str, ends: tuple[str, str], experiments: Experiments, held: dict[str, Any]
) -> Axis:
    with located(place="--between"):
        (low, unit), (high, other) = sorted(map(units.parse_amount, ends))
        if unit != other and low:
            raise InputError(
                f"{ends[0]} and {ends[1]} are not of one kind", "Give both a unit, or neither."
            )
        if low == high:
            raise InputError("its two ends are the same", "Give a lower and a higher value.")

    def write(value: float) -> Any:
        if other == "s":
            return f"{value:.12g}s" if value >= 1 else f"{value * 1000:.12g}ms"
        return f"{value:.12g}{other}" if other else int(value) if value == int(value) else value

    try:
        for end in (low, high):
            experiments.varied(plan, held | {key: write(end)})
    except InputError as error:
        error.place = f'--vary, in the run "{plan.entry.name}"'
        error.mend += " Name the run with --run, and its key as a sweep does: faults.0.rate."
        raise
    if not other and low == int(low) and high == int(high):
        try:
            experiments.varied(plan, held | {key: math.floor((low + high) / 2) + 0.5})
        except InputError:
            return Axis(low, high, write, whole=True)
    return Axis(low, high, write)
