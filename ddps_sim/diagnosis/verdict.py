"""The verdict on one trial, from what its error did when it was run on."""

from typing import get_args

from ddps_sim.diagnosis.trend import ErrorTrend
from ddps_sim.results.trial_records import Verdict

VERDICTS: tuple[Verdict, ...] = get_args(Verdict)
FEWEST_ROUNDS = 300  # in which a trend can be read
BLOWN_UP, FAR = 10.0, 0.2  # errors, where the start has 1
# Slopes, as powers of the round count. Shrinking steps give -0.5, or -0.25 if there is noise.
FALLING, SLOWLY_FALLING, FLAT = -0.35, -0.17, -0.1
NOISY = 0.1  # a scatter


def verdict_of(course: ErrorTrend) -> Verdict:
    error, (earlier, lately) = course.errors[-1], course.slopes
    if course.stalled:
        return "stalled"
    if course.peak < course.negligible or course.final < course.negligible * (lately < FALLING):
        return "converging"
    if not course.final < 1e6 or (course.rounds >= FEWEST_ROUNDS and _blows_up(course)):
        return "unstable"
    if course.rounds < FEWEST_ROUNDS:
        return "undecided"
    if course.movement < 1e-7 * error:  # the estimates have stopped
        return "biased" if abs(error - 1) > 0.01 else "undecided"  # or never began
    if lately > FALLING and error > FAR and course.movement > error / 3:  # they thrash
        return "unstable"
    if course.final > 3 * error:  # something has just begun
        return "biased" if course.final > 30 * error else "undecided"
    if _falls(course):
        return "converging"
    if course.final < 0.8 * error and course.scatter < NOISY:  # it has just turned downwards
        return "undecided"
    noisy = course.scatter > NOISY and lately < 1  # then both doublings must show it
    if lately > FLAT and earlier + lately > (2 if noisy else 4) * FLAT and not _creeps(course):
        return "biased"
    return "undecided"


def _blows_up(course: ErrorTrend) -> bool:
    """A projection can keep the estimates in bounds while the rest of the state explodes."""
    before, earlier, lately = course.sizes
    explodes = lately > 5 * earlier and lately / earlier > 1.5 * earlier / before
    return explodes or not lately < 1e100 or (course.peak > BLOWN_UP and course.slopes[1] > -1)


def _falls(course: ErrorTrend) -> bool:
    """A floor shows as a slope that flattens from one doubling to the next."""
    earlier, lately = course.slopes
    if earlier + lately > 2 * SLOWLY_FALLING:
        return _creeps(course) and course.errors[-1] < FAR
    if course.scatter > NOISY:  # single windows are too noisy to compare
        return max(earlier, lately) < FLAT and earlier + lately < 3 * SLOWLY_FALLING
    return lately < FALLING * (1 if earlier > -1 else 1.3) or lately < 0.85 * earlier


def _creeps(course: ErrorTrend) -> bool:
    """A step that is far too short looks flat, but gains no less in each doubling than before."""
    earlier, lately = course.slopes
    return earlier < 0 and lately < 0.9 * earlier and course.scatter < abs(lately) / 20
