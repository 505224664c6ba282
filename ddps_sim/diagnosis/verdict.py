"""The verdict on one trial, from what its error did when it was run on."""

from collections import Counter
from typing import get_args

from ddps_sim.diagnosis.trend import ErrorTrend
from ddps_sim.results.trial_records import Verdict

VERDICTS: tuple[Verdict, ...] = get_args(Verdict)  # the worst first
BROKEN: tuple[Verdict, ...] = ("stalled", "unstable")
FEWEST_ROUNDS = 300  # in which a trend can be read

# Errors, where the start has 1.
FAR = 0.2
BLOWN_UP = 10.0
HOPELESS = 1e6
ROUNDING = 1e-14
AT_THE_START = 0.01  # an error this near to 1 has not changed

# Slopes, as powers of the round count. Shrinking steps give -0.5, or -0.25 if there is noise.
STEEPLY_RISING = 1.0
STEEP = -1.0
FALLING = -0.35
SLOWLY_FALLING = -0.17
FLAT = -0.1
AFTER_A_STEEP_FALL = 1.3  # times FALLING, since a fall that ends in a floor passes through that
KEEPS_UP = 0.85  # a slope that keeps this share of the earlier one is not flattening
FLATTENED = 0.35  # and one that keeps less than this at the very end has met a floor
CREEP_KEEPS_UP = 0.9
CREEP_SMOOTHNESS = 20  # a creeping error's slope is this many times its scatter

# Shares of the typical error in the last doubling.
STOPPED = 1e-7  # of movement
NEARLY_STOPPED = 1e-4  # the same, if it is dying out
JUMPED = 3.0  # of the final error
JUMPED_FOR_GOOD = 30.0
DIPPED = 0.8

# A moving optimum.
STEADY = 0.15  # a slope
FOLLOWS = 0.5  # the share of the error of agents that stand still

STILL_GOING_DOWN = 0.02  # the share of an objective's whole fall that came lately
NOISY = 0.1  # a scatter
DYING_OUT = 0.01  # the share of its earlier movement that is left
FEWEST_UPDATES = 8  # of each agent, before they can be said to have stopped


def verdict_of(trend: ErrorTrend) -> Verdict:
    """As far as the error shows. A `Judgement` also asks whether a disturbance grows."""
    verdict = _by_the_error(trend)
    descent = trend.descent
    if descent and verdict == "converging" and trend.final > FAR:
        return "undecided"  # a cost that is not convex may level off anywhere on the way down
    if descent is None or verdict not in ("unstable", "biased") or not trend.final < HOPELESS:
        return verdict
    # The way down may be far steeper than the start, so with no optimum the slope is not enough.
    if not descent.in_all > 0 or trend.disagreement > BLOWN_UP:
        return verdict
    is_going_down = descent.lately > STILL_GOING_DOWN * descent.in_all and not has_stopped(trend)
    return "undecided" if is_going_down else "biased"


def _by_the_error(trend: ErrorTrend) -> Verdict:
    error = trend.errors.last
    if trend.trial.has_stalled:
        return "stalled"
    if trend.peaks.last < trend.negligible or (trend.has_arrived and trend.slope < FALLING):
        return "converging"
    if not trend.final < HOPELESS:
        return "unstable"
    if has_stopped(trend) and not trend.has_arrived:
        return "biased"
    if trend.rounds < FEWEST_ROUNDS:
        return "undecided"
    if trend.diagnostics.standing_error > trend.negligible:
        return _of_a_moving_optimum(trend)
    if error > BLOWN_UP and trend.slope > SLOWLY_FALLING:
        return "unstable"
    if trend.peaks.last > BLOWN_UP and trend.slope > STEEP:  # it flares up
        return "undecided" if trend.peaks.last < trend.peaks.first / JUMPED else "biased"
    if has_just_jumped(trend):
        return "biased" if trend.final > JUMPED_FOR_GOOD * error else "undecided"
    if _falls(trend):
        return "converging"
    has_just_dipped = trend.final < DIPPED * error and trend.scatter < NOISY
    if _is_level(trend) and not has_just_dipped:
        return "biased"
    # Noise may hide a slope, but not that the run has gained nothing in sixteen times the rounds.
    return "biased" if trend.scatter > NOISY and error > trend.long_before else "undecided"


def _of_a_moving_optimum(trend: ErrorTrend) -> Verdict:
    """The agents follow it if they do clearly better than by standing still, and keep that up."""
    error = trend.errors.last
    standing = trend.diagnostics.standing_error
    change = min(abs(trend.slope), abs(trend.earlier_slope + trend.slope) / 2)
    if change > STEADY and trend.slope < 0:
        return "undecided"
    if error > BLOWN_UP * max(1, standing):
        return "unstable"
    return "tracking" if change <= STEADY and error < FOLLOWS * standing else "biased"


def has_stopped(trend: ErrorTrend) -> bool:
    """Whether the estimates have come to rest, however short the run."""
    if trend.trial.updates.fewest < FEWEST_UPDATES:
        return False
    if abs(trend.final - 1) <= AT_THE_START:  # a step that is far too short still moves them
        return trend.movement < ROUNDING
    is_dying_out = trend.movement < DYING_OUT * trend.earlier_movement
    return trend.movement < (NEARLY_STOPPED if is_dying_out else STOPPED) * trend.final


def commonest(verdicts: list[Verdict]) -> Verdict:
    """In a tie, the worse."""
    return max(VERDICTS, key=Counter(verdicts).__getitem__)


def has_just_jumped(trend: ErrorTrend) -> bool:
    return trend.final > JUMPED * trend.errors.last


def _falls(trend: ErrorTrend) -> bool:
    """A floor shows as a slope that flattens from one doubling to the next."""
    earlier = trend.earlier_slope
    lately = trend.slope
    if earlier + lately > 2 * SLOWLY_FALLING:
        return _creeps(trend) and trend.errors.last < FAR
    if trend.scatter > NOISY:  # single doublings are too noisy to compare
        is_a_lull = trend.errors.middle > trend.long_before  # as between the blows of a rare fault
        is_steady = max(earlier, lately) < FLAT and not is_a_lull
        is_quick = earlier + lately < 3 * SLOWLY_FALLING or trend.slope_of_peaks < FALLING
        return is_steady and is_quick
    if trend.scatter < NOISY / 2 and trend.latest_slope > FLATTENED * max(lately, STEEP):
        return False
    needed = FALLING if earlier > STEEP else AFTER_A_STEEP_FALL * FALLING
    return lately < needed or (lately < KEEPS_UP * earlier and trend.errors.last < FAR)


def _is_level(trend: ErrorTrend) -> bool:
    """If it is noisy, both doublings must show it."""
    is_noisy = trend.scatter > NOISY and trend.slope < STEEPLY_RISING
    most_fall = 2 * FLAT if is_noisy else 4 * FLAT
    return (
        trend.slope > FLAT and trend.earlier_slope + trend.slope > most_fall and not _creeps(trend)
    )


def _creeps(trend: ErrorTrend) -> bool:
    """A step that is far too short looks flat, but gains no less in each doubling than before."""
    keeps_up = trend.earlier_slope < 0 and trend.slope < CREEP_KEEPS_UP * trend.earlier_slope
    has_gained = trend.errors.last < trend.long_before
    return keeps_up and has_gained and trend.scatter < abs(trend.slope) / CREEP_SMOOTHNESS
