"""The verdict on one trial, from the shape of its error and from what was measured beside it.

A flat error alone could be a slow run, and a falling one could be heading for a floor.
"""

from dataclasses import dataclass
from typing import get_args

from ddps_sim.diagnosis.trend import Trend
from ddps_sim.results.records import Verdict

VERDICTS: tuple[Verdict, ...] = get_args(Verdict)
FEWEST_ROUNDS = 40
EXACT = 1e-8  # a residual this small is at the accuracy of the optimum


@dataclass(frozen=True)
class Case:
    """What is known of a trial, besides its trend."""

    rounds: int
    stalled: bool
    grows: bool  # mixing alone makes disagreement grow
    outgrows_damping: bool  # and by more than the objective will hold back for long
    floor: float | None
    fair: bool  # every agent's data counts alike, and mixing settles
    has_cause: bool  # there is a lasting reason for settling in the wrong place
    passing: bool  # its faults outlast it, but they end, and the method will forget them
    shaken: bool  # faults push the estimates about, so restlessness is not instability
    step_power: float
    baseline: Trend | None  # the ideal's, if this is its algorithm and it converges


def classify(trend: Trend, case: Case) -> Verdict:
    if case.stalled:
        return "stalled"
    if not trend.final < 1e3:  # NaN too
        return "unstable"
    if trend.final < EXACT and not case.outgrows_damping:
        return "converging"
    if case.rounds < FEWEST_ROUNDS:
        return "undecided"
    if _unstable(trend, case):
        return "unstable"
    if case.grows:
        return "undecided"
    if _biased(trend, case):
        return "undecided" if case.passing else "biased"
    return (
        "converging" if not (case.has_cause or case.floor) and _falls(trend, case) else "undecided"
    )


def _unstable(trend: Trend, case: Case) -> bool:
    if case.outgrows_damping or (trend.late > 10 and trend.latest_slope > 0.7):
        return True
    lasting = trend.latest_slope > -0.1 and trend.slope > -0.15
    if case.grows and trend.disagreement > 0.3 * trend.late:
        return trend.latest_slope > 0.5 or (lasting and trend.late > 0.1)
    restless = trend.movement > 0.25 * trend.late and not case.fair
    return lasting and restless and trend.late > (3 if case.shaken else 0.5)


def _biased(trend: Trend, case: Case) -> bool:
    if case.floor is not None and 0.35 * trend.late < case.floor:
        return True
    # A run that has barely started looks flat too, but each doubling gains more than the last.
    gains = trend.early - trend.middle, trend.middle - trend.late
    if trend.late > 0.5 and gains[1] > 0.9 * gains[0] > 1e-9:
        return False
    if case.baseline and trend.late < 1.3 * case.baseline.late:
        return False
    at_rest = trend.movement < 1e-6 * trend.late
    flat = trend.slope > -0.12 and trend.latest_slope > -0.2
    return flat and (case.has_cause or (at_rest and trend.late < 0.9))


def _falls(trend: Trend, case: Case) -> bool:
    # The error falls as the step does, at best. A third of that pace is clear progress.
    pace = -0.08 if case.fair else -max(0.08, min(case.step_power, 0.5) / 3)
    steadily = trend.slope < pace and trend.latest_slope < (0 if case.fair else pace)
    ends_low = trend.final < min(1, (3 if case.fair else 1.5) * trend.late) and not trend.rising
    return steadily and ends_low and (case.fair or not _drops_behind(trend, case))


def _drops_behind(trend: Trend, case: Case) -> bool:
    """The sign of a floor that was not measured. A slower linear rate steepens, and is not one."""
    baseline, steepens = case.baseline, trend.latest_slope < min(1.2 * trend.slope, -0.5)
    if baseline is None or steepens:
        return False
    return trend.late > 1.5 * baseline.late and trend.slope > 0.5 * max(baseline.slope, -0.6)
