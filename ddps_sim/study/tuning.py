"""Which runs of a sweep are the best, if it has keys that are only there to be tuned."""

import math
from typing import NamedTuple

from ddps_sim.planning.plan import Plan
from ddps_sim.results.statistics import median
from ddps_sim.results.trial_records import Trial

ROUNDING = 1e-10  # a residual below this counts as this, so that the quicker run is the better


class Standing(NamedTuple):
    """How a run did among those that differ from it only in the tuned keys."""

    is_best: bool
    keys_at_an_edge: tuple[str, ...] = ()  # for which the best value may lie beyond those tried


def standings(plans: list[Plan], trials: list[list[Trial]]) -> list[Standing | None]:
    """One for each plan, or None if it is in no such contest."""
    measure = plans[0].instance.keys.report.measure.replace("-", "_")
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
        found[winner] = Standing(True, _keys_at_an_edge(plans[winner].entry.point, points))
    return found


def _score(trials: list[Trial], measure: str) -> list[float]:
    """Ties go by the residual, and then by the rounds."""
    scores = []
    for name in (measure, "residual", "rounds_to_tolerance"):
        middle = median([getattr(trial, name) for trial in trials])
        scores.append(max(middle, ROUNDING) if middle < math.inf else math.inf)
    return scores


def _keys_at_an_edge(best: dict, points: list[dict]) -> tuple[str, ...]:
    keys = []
    for key, value in best.items():
        tried = [point[key] for point in points]
        are_numbers = all(isinstance(each, int | float) for each in tried)
        if are_numbers and len(set(tried)) > 1 and value in (min(tried), max(tried)):
            keys.append(key)
    return tuple(keys)
