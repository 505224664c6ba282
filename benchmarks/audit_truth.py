"""What a run really does, read from a far longer one. No verdict or prediction is used for it."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ddps_sim.planning.plan import Plan
from ddps_sim.results.trial_records import History
from ddps_sim.study.execution.batch import run_batch
from ddps_sim.study.execution.batching import cut_into_batches
from ddps_sim.study.execution.options import Options


class Truth(NamedTuple):
    fits: tuple[str, ...]  # the verdicts that are fair. None is, if even the long run cannot tell
    level: float  # the error at the end

    @property
    def converges(self) -> bool:
        return self.fits in (("converging",), ("tracking",))

    @property
    def fails(self) -> bool:
        return bool(self.fits) and not {"converging", "tracking"} & set(self.fits)


def first_value(plan: Plan) -> float:
    return plan.task.objective.value(plan.task.start.mean(axis=0))


def fits_of_tracking(plan: Plan, middle: float, last: float, exploded: bool) -> tuple[str, ...]:
    """Agents that stood at the centre of the circle would be one radius from the optimum."""
    objective = plan.task.objective
    first_optimum = objective.data.mean(axis=0) + np.array([objective.problem.radius, 0])
    radius = objective.problem.radius / np.linalg.norm(first_optimum)
    if not last < 10 * max(1, radius):
        return ("unstable",)
    if exploded or last > 2 * radius:
        return ("unstable", "biased")
    if last > 0.6 * radius or last > 1.5 * middle:
        return ("biased",)
    return ("tracking", "biased") if last > 0.4 * radius or last > 1.2 * middle else ("tracking",)


def truth_of(plan: Plan, checked: int) -> Truth:
    """From a run three times as long as the product's, and at least 24 times its own length."""
    rounds = 3 * max(checked, 8 * plan.conditions.rounds)
    plan = plan.control if plan.equals_its_control else plan
    trials = max(plan.trials, 3 if plan.task.algorithm.batch else 1)  # noise hides a trend
    longer = replace(plan.changed(rounds=rounds), trials=trials, for_verdict=True)
    flare = 0.25 / np.sqrt(plan.task.graph.agents)  # a quarter of one agent's share of the start
    records = [
        run_batch(replace(batch, goal=replace(batch.goal, tolerance=flare)))
        for batch in cut_into_batches([longer], Options(), details=False)
    ]
    calm_from = [t.rounds_to_tolerance or rounds for record in records for t in record.trials]
    ends = [t.rounds for record in records for t in record.trials if t.waits or t.all_gone]
    if 2 * len(ends) > trials:
        return Truth(("stalled",) if np.median(ends) <= checked else (), 1.0)
    histories = [history for record in records for history in record.histories]

    def curve(name: str, share: int) -> np.ndarray:
        """The median of the trials, over the doubling that ends at this share of the rounds."""
        at = np.linspace(0.5, 1, 51) * rounds / share
        own = [np.interp(at, history.round, getattr(history, name)) for history in histories]
        return np.median(np.nan_to_num(own, nan=np.inf), axis=0)

    def error(share: int) -> np.ndarray:
        if plan.target.optimum is None:
            return np.maximum(curve("stationarity", share), curve("consensus", share))
        if plan.target.measure == "residual":
            return curve("residual", share)
        return curve("gap", share) / (histories[0].gap[0] or 1) + curve("consensus", share)

    def peaks(history: History) -> list[float]:
        return getattr(history, plan.target.shortfall)[-len(history.round) // 4 :]

    first, middle, lately, last = (float(np.median(error(share))) for share in (24, 4, 2, 1))
    moving = np.median(curve("movement", 1)) > 0.1 * last
    sizes = [each.state_size for record in records for each in record.diagnostics]
    # With stochastic gradients and shrinking steps, one flat stretch may be luck.
    lucky = plan.task.algorithm.batch and plan.task.algorithm.step.power and last < 0.7 * first
    fits: tuple[str, ...] = ()  # still falling, too slowly to tell
    has_no_optimum = plan.target.optimum is None
    has_descended = has_no_optimum and np.median(curve("objective-value", 1)) < first_value(plan)
    if plan.task.moves:
        fits = fits_of_tracking(plan, middle, last, exploded=not np.median(sizes) < 1e30)
    elif has_descended and 10 <= last < 1e6:
        fits = ("unstable", "biased")  # far steeper than the start, but lower down
    elif not last < 10:
        fits = ("unstable", "biased") if first < 10 and not moving else ("unstable",)
    elif not np.median(np.nan_to_num(sizes, nan=np.inf)) < 1e30:
        fits = ("unstable", "biased")  # the set holds the estimates, while the rest explodes
    elif 1e-9 < last < 1e-7 and last > 0.85 * middle:
        fits = ("converging", "biased")  # level, at about the accuracy of the optimum itself
    elif last < 1e-7 or (last < min(0.45 * first, 0.7 * middle, 0.88 * lately) and last < 0.2):
        flares = np.median(error(8)) < flare / 2 and np.median(calm_from) > rounds / 8
        fits = ("converging", "biased") if flares else ("converging",)
    elif np.median([max(peaks(each)) for each in histories]) > 10:
        fits = ("unstable", "biased")  # it flares up now and then
    elif last > 0.2 and (moving or np.median(curve("consensus", 1)) > 0.3 * last):
        fits = ("unstable", "biased")  # far off, and restless or apart: either word is fair
    elif last > 0.85 * middle and not lucky:
        fits = ("biased",)
    return Truth(fits, last if last < 1e3 else 1e3)
