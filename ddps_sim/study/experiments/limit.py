"""`limit`: where a run's median final measure crosses the tolerance, by bisection."""

import itertools
import math
from dataclasses import dataclass
from functools import partial
from typing import Any

from ddps_sim.core import units
from ddps_sim.core.errors import InputError, located
from ddps_sim.diagnosis.findings import Evaluation
from ddps_sim.planning.plan import Plan
from ddps_sim.results.command_records import LimitPoint, LimitRecord, Searched
from ddps_sim.results.records import Checked
from ddps_sim.scenario.runs import OF_A_RUN
from ddps_sim.spec.measure import Measure
from ddps_sim.study.experiments.experiments import Experiments
from ddps_sim.study.experiments.search.adversary import Adversary
from ddps_sim.study.experiments.search.budget import Budget
from ddps_sim.study.measures import typical

FIRST_INTERVALS = 4
HALVINGS = 7
HALVINGS_UNDER_ATTACK = 5  # a search is not sure enough for more digits
WIDE = 20  # ends that are this many times apart are divided by ratios, and not by differences
FIGURES = 4


@dataclass(frozen=True)
class Axis:
    """The values between two ends."""

    low: float
    high: float
    unit: str
    whole: bool = False

    def between(self, low: float, high: float, share: float = 0.5) -> float:
        is_wide = low > 0 and high > WIDE * low
        value = low * (high / low) ** share if is_wide else low + share * (high - low)
        return round(value) if self.whole else units.significant(value, FIGURES)

    def written(self, value: float) -> Any:
        """As a scenario would have it."""
        if self.unit == "s" and value < 1:
            return f"{value * 1000:.12g}ms"
        if self.unit:
            return f"{value:.12g}{self.unit}"
        return int(value) if value == int(value) else value


def holds(evaluation: Evaluation, measure: Measure | None) -> bool:
    """Whether a run ends within the tolerance. Its shortfall must stay there when it is run on."""
    tolerance = evaluation.plan.instance.keys.tolerance
    if measure:
        is_within = measure.is_within(typical(measure, evaluation.trials), tolerance)
    else:
        is_within = max(evaluation.shortfall, evaluation.judgement.shortfall) <= tolerance
    return is_within and not evaluation.broke


def find_limit(
    plan: Plan, key: str, ends: tuple[str, str], experiments: Experiments, budget: Budget | None
) -> LimitRecord:
    """With a budget of drops, each value is tried against the worst pattern that a search finds."""
    held = _held_choices(plan, key)
    axis = _axis(plan, key, ends, experiments, held)
    adversary = Adversary(plan, key, budget, experiments) if budget else None
    points: dict[float, LimitPoint] = {}

    by = experiments.measure(plan)

    def measure(values: list[float]) -> None:
        written = list(map(axis.written, values))
        plans = [experiments.varied(plan, held | {key: each}) for each in written]
        if adversary:  # from the top, where a pattern that breaks it is usually easiest to find
            for at in reversed(range(len(values))):
                points[values[at]] = _point(
                    written[at], by, *adversary.attack(plans[at], partial(holds, measure=by))
                )
            return
        stage = f"{plan.entry.name}: trying {key} = {', '.join(map(str, written))}"
        for at, evaluation in enumerate(experiments.evaluate(stage, plans)):
            points[values[at]] = _point(written[at], by, evaluation, None)

    def crossings() -> list[tuple[float, float]]:
        pairs = itertools.pairwise(sorted(points))
        return [(low, high) for low, high in pairs if points[low].holds != points[high].holds]

    shares = [step / FIRST_INTERVALS for step in range(1, FIRST_INTERVALS)]
    inner = [axis.between(axis.low, axis.high, share) for share in shares]
    measure(sorted({axis.low, axis.high, *inner}))
    for _ in range(HALVINGS_UNDER_ATTACK if adversary else HALVINGS):
        if not crossings():
            break
        middle = axis.between(*crossings()[0])
        if middle in points:
            break
        measure([middle])

    found = crossings()
    outcome: Any = "crosses" if len(found) == 1 else "not monotone"
    sides: tuple[float, ...] = found[0] if found else ()
    if not found:
        outcome = "holds" if points[axis.low].holds else "fails"
        sides = (axis.high if points[axis.low].holds else axis.low,)
    nearest = {points[value].holds: points[value].value for value in sides}
    return LimitRecord(
        run=plan.entry.name,
        key=key,
        tolerance=plan.instance.keys.tolerance,
        measure=by.column if by else plan.target.shortfall,
        higher_is_better=bool(by and by.higher_is_better),
        outcome=outcome,
        holds=nearest.get(True),
        fails=nearest.get(False),
        held=held,
        points=[points[value] for value in sorted(points)],
    )


def _point(
    value: Any, measure: Measure | None, evaluation: Evaluation, worst: Searched | None
) -> LimitPoint:
    judgement = evaluation.judgement
    point = LimitPoint(
        value=value,
        **evaluation.reading,
        stalled=judgement.verdict == "stalled",
        verdict=judgement.verdict,
        checked=Checked(rounds=judgement.rounds, **judgement.reading),
        holds=holds(evaluation, measure),
    )
    if measure:
        point.measured = typical(measure, evaluation.trials)
    if worst:
        point.worst = worst
    return point


def _held_choices(plan: Plan, key: str) -> dict[str, Any]:
    """The algorithm's automatic choices, which must not change along with the key that is varied.

    On another network or problem they would have no meaning, so there they are made afresh.
    """
    if key.partition(".")[0] not in (*OF_A_RUN, "rounds") or key == "algorithm.kind":
        return {}
    return {name: value for name, value in plan.automatic_choices.items() if name != key}


def _axis(
    plan: Plan, key: str, ends: tuple[str, str], experiments: Experiments, held: dict[str, Any]
) -> Axis:
    with located(place="--between"):
        (low, low_unit), (high, unit) = sorted(map(units.parse_amount, ends))
        if low and low_unit != unit:
            cause = f"{ends[0]} and {ends[1]} are not of one kind"
            raise InputError(cause, "Give both a unit, or neither.")
        if low == high:
            raise InputError("its two ends are the same", "Give a lower and a higher value.")
    axis = Axis(low, high, unit)
    try:
        for end in (low, high):
            experiments.varied(plan, held | {key: axis.written(end)})
    except InputError as error:
        error.place = f'--vary, in the run "{plan.entry.name}"'
        error.mend += " Name the run with --run, and its key as a sweep does: faults.0.rate."
        raise
    if not unit and low == int(low) and high == int(high):
        try:
            experiments.varied(plan, held | {key: math.floor((low + high) / 2) + 0.5})
        except InputError:  # the key takes no fractions
            return Axis(low, high, unit, whole=True)
    return axis
