"""What it means for one value to hold."""

from typing import Any, NamedTuple

from ddps_sim.diagnosis.findings import Evaluation
from ddps_sim.planning.plan import Plan
from ddps_sim.results.command_records import LimitPoint
from ddps_sim.results.records import Checked
from ddps_sim.spec.measure import Measure
from ddps_sim.study.measures import typical
from ddps_sim.study.summary import growth_record

UNTIL = ("tolerance", "unstable")


class Criterion(NamedTuple):
    """A run must not break. It must also end within the tolerance, or be surely stable."""

    until: str
    measure: Measure | None  # that the tolerance is for, unless that is the usual one

    @property
    def is_stability(self) -> bool:
        return self.until == "unstable"

    def point(self, value: Any, evaluation: Evaluation) -> LimitPoint:
        judgement = evaluation.judgement
        point = LimitPoint(
            value=value,
            **evaluation.reading,
            stalled=judgement.verdict == "stalled",
            verdict=judgement.verdict,
            checked=Checked(rounds=judgement.rounds, **judgement.reading),
            holds=not evaluation.broke,
        )
        if self.measure:
            point.measured = typical(self.measure, evaluation.trials)
        if self.is_stability:
            _go_by_its_growth(point, evaluation.plan)
        elif point.holds:
            point.holds = self._is_within_the_tolerance(evaluation)
        return point

    def fails(self, evaluation: Evaluation) -> bool:
        point = self.point(None, evaluation)
        return not (point.holds or point.unsure)

    def _is_within_the_tolerance(self, evaluation: Evaluation) -> bool:
        """Its shortfall must also stay there when it is run on."""
        tolerance = evaluation.plan.instance.keys.tolerance
        if self.measure:
            return bool(self.measure.is_within(typical(self.measure, evaluation.trials), tolerance))
        return max(evaluation.shortfall, evaluation.judgement.shortfall) <= tolerance


def _go_by_its_growth(point: LimitPoint, plan: Plan) -> None:
    """A run that has stalled or blown up fails whatever that is."""
    if point.stalled:
        return
    growth = plan.stability.growth
    point.growth = growth_record(growth)
    if point.holds:
        point.holds = bool(growth and growth.dies_away)
        point.unsure = growth is None or growth.sign == "unsure"
