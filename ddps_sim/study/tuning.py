"""Which runs of a sweep are the best, if it has keys that are only there to be tuned."""

from typing import NamedTuple

from ddps_sim.planning.plan import Plan
from ddps_sim.results.statistics import median
from ddps_sim.results.trial_records import Trial
from ddps_sim.spec.measure import Measure
from ddps_sim.study.measures import typical

ROUNDING = 1e-10  # a residual below this counts as this, so that the quicker run is the better


class Standing(NamedTuple):
    """How a run did among those that differ from it only in the tuned keys."""

    is_best: bool
    control: list[Trial] | None = None  # for the best: the best of its rivals on a perfect network
    keys_at_an_edge: tuple[str, ...] = ()  # for which the best value may lie beyond those tried


def standings(
    plans: list[Plan], trials: list[list[Trial]], controls: list[list[Trial]], measure: Measure
) -> list[Standing | None]:
    """One for each plan, or None if it is in no such contest."""
    contests: dict[str, list[int]] = {}
    for at, plan in enumerate(plans):
        entry = plan.entry
        if entry.tuned:
            others = {key: value for key, value in entry.point.items() if key not in entry.tuned}
            contests.setdefault(repr((entry.group, others)), []).append(at)
    found: list[Standing | None] = [None] * len(plans)
    for rivals in contests.values():
        winner = min(rivals, key=lambda at: _score(trials[at], measure))
        for at in rivals:
            found[at] = Standing(is_best=False)
        points = [plans[at].entry.point for at in rivals]
        control = min((controls[at] for at in rivals), key=lambda own: _score(own, measure))
        found[winner] = Standing(True, control, _keys_at_an_edge(plans[winner].entry.point, points))
    return found


def _score(trials: list[Trial], measure: Measure) -> tuple[float, float, float]:
    """Ties go by the shortfall, and then by the rounds."""
    shortfall = max(median([trial.shortfall for trial in trials]), ROUNDING)
    rounds = median([trial.rounds_to_tolerance for trial in trials])
    if measure.name == "residual":
        return shortfall, shortfall, rounds
    return measure.badness(typical(measure, trials)), shortfall, rounds


def _keys_at_an_edge(best: dict, points: list[dict]) -> tuple[str, ...]:
    keys = []
    for key, value in best.items():
        tried = [point[key] for point in points]
        are_numbers = all(isinstance(each, int | float) for each in tried)
        if are_numbers and len(set(tried)) > 1 and value in (min(tried), max(tried)):
            keys.append(key)
    return tuple(keys)
