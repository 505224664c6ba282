"""Finds every place in a range at which a run's outcome changes."""

import itertools
from dataclasses import dataclass, field
from typing import Any

from ddps_sim.core.units import parse_amount
from ddps_sim.planning.plan import Plan
from ddps_sim.results.command_records import Edge, LimitPoint, LimitRecord
from ddps_sim.results.records import SweepPoint
from ddps_sim.scenario.runs import OF_A_RUN
from ddps_sim.study.experiments.experiments import Experiments, own_horizon
from ddps_sim.study.experiments.limits.criteria import Criterion
from ddps_sim.study.experiments.limits.ranges import Range
from ddps_sim.study.experiments.search.adversary import Adversary

FIRST_INTERVALS = 4
HALVINGS = 7
# An edge is narrow enough once its width is this share of its value.
EXACT_ENOUGH = 0.001
SURE_ENOUGH = 0.03  # for stability, which takes ever longer to tell near its edge
SEARCHED_ENOUGH = 0.06  # under attack, since a search is not sure enough for more digits
AROUND_A_NEIGHBOUR = 1.12  # the factor each way on its edge, within which this one is first sought


@dataclass
class Bisection:
    """One run, and the values of one key that have been tried on it."""

    plan: Plan
    key: str
    values: Range
    held: dict[str, Any]  # changes that go with every value
    criterion: Criterion
    experiments: Experiments
    adversary: Adversary | None = None
    stage: str = ""  # for the progress bar
    _points: dict[float, LimitPoint] = field(default_factory=dict)

    def limit(self, neighbour: LimitRecord | None = None) -> LimitRecord:
        """The edges of a `neighbour`, which is a run that differs a little, are tried first."""
        values = self.values
        shares = [step / FIRST_INTERVALS for step in range(1, FIRST_INTERVALS)]
        inner = [values.between(values.low, values.high, share) for share in shares]
        self._try([values.low, values.high, *inner, *self._around(neighbour)])
        for _ in range(HALVINGS):
            self._try([values.between(low, high) for low, high in self._wide_changes()])
        return self._record()

    def _around(self, neighbour: LimitRecord | None) -> list[float]:
        ends = (edge.fails for edge in neighbour.edges) if neighbour else ()
        amounts = [parse_amount(str(end))[0] for end in ends if end is not None]
        factors = (1 / AROUND_A_NEIGHBOUR, AROUND_A_NEIGHBOUR)
        near = [self.values.rounded(amount * factor) for amount in amounts for factor in factors]
        return [value for value in near if self.values.low < value < self.values.high]

    def _try(self, values: list[float]) -> None:
        values = sorted(set(values) - set(self._points))
        if not values:
            return
        written = list(map(self.values.written, values))
        plans = [self.experiments.varied(self.plan, self.held | {self.key: v}) for v in written]
        if (
            self.adversary
        ):  # from the top, where a pattern that breaks it is usually easiest to find
            for at in reversed(range(len(values))):
                stage = f"{self.stage}, {self.key} = {written[at]}: "
                evaluation, told = self.adversary.attack(plans[at], self.criterion.fails, stage)
                self._points[values[at]] = self.criterion.point(written[at], evaluation)
                self._points[values[at]].worst = told
            return
        tried = written[0] if len(written) == 1 else f"{written[0]} to {written[-1]}"
        stage = f"{self.stage}: trying {self.key} = {tried}"
        horizons = list(map(own_horizon, plans)) if self.criterion.is_stability else None
        for at, evaluation in enumerate(self.experiments.evaluate(stage, plans, horizons)):
            self._points[values[at]] = self.criterion.point(written[at], evaluation)

    def _wide_changes(self) -> list[tuple[float, float]]:
        """Pairs of neighbouring values whose outcomes differ."""
        width = SURE_ENOUGH if self.criterion.is_stability else EXACT_ENOUGH
        if self.adversary:
            width = SEARCHED_ENOUGH
        outcomes = {value: (point.holds, point.unsure) for value, point in self._points.items()}
        return [
            (low, high)
            for low, high in itertools.pairwise(sorted(outcomes))
            if outcomes[low] != outcomes[high] and high - low > width * abs(high)
        ]

    def _record(self) -> LimitRecord:
        entry = self.plan.entry
        measure = self.criterion.measure
        points = [self._points[value] for value in sorted(self._points)]
        edges = edges_among(points)
        crossings = [edge for edge in edges if None not in (edge.holds, edge.fails)]
        outcome: Any = "crosses" if len(crossings) == 1 else "not monotone"
        if not crossings:
            outcome = "holds" if points[0].holds else "fails"
        if edges and not crossings:
            outcome = "unsure"
        first = (crossings or edges or [_with_no_edge(points)])[0]
        record = LimitRecord(
            run=entry.name,
            key=self.key,
            tolerance=self.plan.instance.keys.tolerance,
            until=self.criterion.until,
            measure=measure.column if measure else self.plan.target.shortfall,
            higher_is_better=bool(measure and measure.higher_is_better),
            outcome=outcome,
            holds=first.holds,
            fails=first.fails,
            edges=edges,
            held={key: value for key, value in self.held.items() if key.startswith("algorithm.")},
            points=points,
        )
        if entry.point:
            record.sweep = SweepPoint(group=entry.group, point=entry.point)
        return record


def edges_among(points: list[LimitPoint]) -> list[Edge]:
    """In order. Values that are unsure belong to an edge, unless the outcome is the same beyond."""
    edges = []
    before: LimitPoint | None = None
    unsure = []
    for point in [*points, None]:
        if point and point.unsure:
            unsure.append(point.value)
            continue
        sides = {each.holds: each.value for each in (before, point) if each}
        is_at_an_end = bool(unsure) and not (before and point)
        if len(sides) == 2 or is_at_an_end:
            edges.append(Edge(holds=sides.get(True), fails=sides.get(False), unsure=unsure))
        before = point
        unsure = []
    return edges


def _with_no_edge(points: list[LimitPoint]) -> Edge:
    if points[0].holds:
        return Edge(holds=points[-1].value, fails=None)
    return Edge(holds=None, fails=points[0].value)


def held_choices(plan: Plan, key: str) -> dict[str, Any]:
    """The algorithm's automatic choices, which must not change along with the key that is varied.

    On another network or problem they would have no meaning, so there they are made afresh.
    """
    if key.partition(".")[0] not in (*OF_A_RUN, "rounds") or key == "algorithm.kind":
        return {}
    return {name: value for name, value in plan.automatic_choices.items() if name != key}
