"""How one trial's error went, over the last three doublings of its number of rounds."""

from dataclasses import dataclass

import numpy as np

from ddps_sim.planning.instance import Instance
from ddps_sim.results.trial_records import Diagnostics, History, Trial

Array = np.ndarray


@dataclass(frozen=True)
class ErrorTrend:
    trial: Trial
    signs: Diagnostics
    rounds: int
    errors: tuple[float, float, float]  # the typical error in each doubling, the latest last
    final: float  # in the last tenth of the rounds
    residual: float  # the same, even if the error is measured by the gap
    peak: float  # in the last doubling, as are the next two
    movement: float  # how far the estimates go from one sample to the next
    scatter: float  # of the error about a smooth curve, as a logarithm
    sizes: tuple[float, float, float]  # of the algorithm's state, in each doubling
    negligible: float  # an error below this is rounding

    @property
    def stalled(self) -> bool:
        return bool(self.trial.waits) or self.trial.all_gone

    @property
    def slopes(self) -> tuple[float, float]:
        """The power of the round count that the error went as, earlier and then lately."""
        earlier, lately = np.diff(np.log2(np.maximum(self.errors, 1e-300)))
        return float(earlier), float(lately)


def error_of(residual: Array, gap: Array, consensus: Array, unique: bool) -> Array:
    """By sample. If any of several minimisers will do, agreeing on a small gap is what counts."""
    return residual if unique else gap / np.where(gap[0], gap[0], 1.0) + consensus


def course_of(trial: Trial, history: History, signs: Diagnostics, instance: Instance) -> ErrorTrend:
    rounds, optimum = np.array(history.round), instance.optimum
    residual = np.array(history.residual)
    error = error_of(residual, np.array(history.gap), np.array(history.consensus), optimum.unique)
    points = rounds[-1] / 2 ** (np.arange(3)[::-1, None] + np.linspace(1, 0, 37))

    def windows(series: object) -> Array:
        values = np.nan_to_num(np.array(series, float)[: len(rounds)], nan=np.inf, posinf=np.inf)
        logs = np.log(values.clip(1e-300, 1e300))
        return np.interp(points, rounds, logs)

    def typical(logs: Array) -> tuple[float, ...]:
        """The mean of the middle half, which neither a spike nor a slow swing can carry."""
        return tuple(np.exp(np.sort(logs, axis=1)[:, 9:-9].mean(axis=1)).tolist())

    logs, time = windows(error), np.arange(points.shape[1])
    smooth = np.polyval(np.polyfit(time, logs[-1], 2), time)
    # A start that is very far away must not make a wrong answer look exact.
    start = np.abs(instance.objective.start - optimum.x).max() or 1
    nearness = min(1, 100 * (1 + np.abs(optimum.x).max()) / start)
    return ErrorTrend(
        trial=trial,
        signs=signs,
        rounds=int(rounds[-1]),
        errors=typical(logs),  # type: ignore[arg-type]
        final=float(np.exp(np.median(logs[-1, -6:]))),
        residual=float(np.exp(np.median(windows(residual)[-1, -6:]))),
        peak=float(np.exp(logs[-1].max())),
        movement=typical(windows(history.movement))[-1],
        scatter=float(np.std(logs[-1] - smooth)),
        sizes=typical(windows(signs.state_sizes)),  # type: ignore[arg-type]
        negligible=max(1e-8 * nearness, 100 * (optimum.accuracy or 0) * nearness, 1e-13),
    )
