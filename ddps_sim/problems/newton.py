"""Newton's method, for a smooth loss on which gradient descent is slow.

It needs only gradients and projections. Each step is found by conjugate gradients, with the
curvature measured by differences of gradients. The set and the l1 term are not smooth, so smooth
penalties stand in for them, which the method of multipliers shifts until they are exact.
"""

import numpy as np

from ddps_sim.core.hooks import hooks
from ddps_sim.problems.central_solvers import AIM, Approximation, CentralSolver, LowerBound

Array = np.ndarray
# Shifting the springs. Between two shifts, the problem with springs is solved to some aim.
MOST_SHIFTS = 40
LOOSEST_AIM = 1e-3
TIGHTEST_AIM = AIM / 10
AIM_AHEAD = 100  # between those, the aim is this many times better than the best accuracy so far
PROGRESS = 0.8  # a shift is idle unless it brings the accuracy below this share of the best
MOST_IDLE = 6  # shifts in a row
NEARLY_DONE = 1e-8  # the accuracy from which one idle shift is the most
SOFTENING = 30  # the stiffness is divided by this if the aim was not reached
STIFFENING = 10  # and multiplied by this if the shift gained too little:
GOOD_GAIN = 8  # less than this factor in accuracy,
NEAR_AIM = 3  # while that is still above this many times the aim,
STIFF_ENOUGH = 1e-9  # and above this

# The first guess at the curvature.
TRIAL_MOVE = 0.1  # as a share of the objective's reach
LEAST_BEND = 1e-6  # as a share of its pull
TYPICAL_QUANTILE = 0.25  # of the axes' curvatures, which gives the set's spring its stiffness

# Newton's steps. The error is the gradient's length, as a share of the pull.
MOST_STEPS = 20  # between two shifts
SMALL_ERROR = 1e-7  # below this, it stops if the latest steps have not halved the error
LATEST_STEPS = 3
SOLVED = 10  # an error within this many times the aim counts as reaching it
MOST_PRODUCTS = 300  # with the Hessian, to find one step
ROUGHEST_STEP = 0.1  # the relative accuracy to which a step is found, while the aim is far
FINEST_STEP = 1e-3  # and the best that is ever asked for
NUDGE = 1e-8  # for a difference of gradients, as a share of the radius
DAMPING = 0.01  # times the error. Without it, a flat f gives an endless step

# The length of a step. The slope along it is given as a share of that at its start.
MOST_LENGTHS = 40  # that are tried
STILL_FALLING = 0.3  # at its end, f may fall this steeply
RISING_AGAIN = 0.03  # or rise this steeply


def newton(search: CentralSolver, start: Array) -> Approximation:
    x = search.project(start)
    problem = _Penalised(search, x)
    best = Approximation(x, np.inf, "", 0.0)
    last_miss = 1.0
    idle = 0
    for _ in range(MOST_SHIFTS):
        aim = max(TIGHTEST_AIM, min(LOOSEST_AIM, last_miss / AIM_AHEAD))
        x, solved = problem.solve(x, aim)
        problem.shift_at(x)
        found = problem.certified(search.project(x))
        if found.accuracy < PROGRESS * best.accuracy:
            best = found
            idle = 0
        else:
            idle += 1
        most_idle = 1 if best.accuracy < NEARLY_DONE else MOST_IDLE
        if best.accuracy <= AIM or idle > most_idle:
            break
        if not solved:  # softer springs are easier to solve for, and stiffer ones shift faster
            problem.stiffness /= SOFTENING
        elif found.accuracy > max(last_miss / GOOD_GAIN, NEAR_AIM * aim, STIFF_ENOUGH):
            problem.stiffness *= STIFFENING
        last_miss = min(last_miss, found.accuracy)
    return best


class _Penalised:
    """The objective, with springs in place of its set and its l1 term."""

    def __init__(self, search: CentralSolver, x: Array) -> None:
        problem = search.objective.problem
        scale = search.objective.scale
        share = search.weights.mean()
        self._search = search
        self._scale = scale
        self._l1 = share * problem.l1
        self._l2 = share * problem.l2
        self.stiffness = 1.0
        self._normal = np.zeros(len(x))  # the force of the set's spring at rest
        self._sign = np.zeros(len(x))  # and those of the l1 term's springs
        self._signs = np.random.default_rng(0).choice([-1.0, 1.0], len(x))

        # The curvature along each axis, roughly: the scale gives the shape, and a trial its size.
        distance = TRIAL_MOVE * scale.reach
        move = distance * scale.of_moves(self._signs) / np.sqrt(len(x))
        _, ahead = self._smooth(move)
        _, behind = self._smooth(-move)
        bend = (ahead - behind) @ move / 2
        self._bend = max(bend / distance**2, LEAST_BEND * scale.pull)
        if scale.basis.ndim == 2:
            shape = (np.linalg.inv(scale.basis) ** 2).sum(axis=0)
        else:
            shape = scale.basis**-2.0
        self._curvatures = self._bend * shape

        extent = hooks(problem.constraint).extent(len(x)) or np.inf
        _, slope = self._smooth(x)
        push = np.median(np.abs(slope)) / extent
        self._typical = max(float(np.quantile(self._curvatures, TYPICAL_QUANTILE)), float(push))

    def _smooth(self, x: Array, with_value: bool = False) -> tuple[float, Array]:
        value, slope = self._search.objective.weighted_loss(x, self._search.weights, with_value)
        return value + self._l2 * x @ x, slope + 2 * self._l2 * x

    def _springs(self, x: Array) -> tuple[Array, Array]:
        stiffness = self.stiffness * self._typical
        pushed = x + self._normal / stiffness
        sign = (self._sign + self.stiffness * self._curvatures * x).clip(-self._l1, self._l1)
        return stiffness * (pushed - self._search.project(pushed)), sign

    def _spring_force(self, x: Array) -> Array:
        normal, sign = self._springs(x)
        return normal + sign

    def _gradient(self, x: Array) -> Array:
        _, slope = self._smooth(x)
        return slope + self._spring_force(x)

    def shift_at(self, x: Array) -> None:
        self._normal, self._sign = self._springs(x)

    def certified(self, x: Array) -> Approximation:
        value, slope = self._smooth(x, with_value=True)
        plane = LowerBound(x, value + self._sign @ x, slope + self._sign, self._normal)
        return self._search.certified(x, [self._search.with_normal(plane)], "Newton's method")

    def solve(self, x: Array, aim: float) -> tuple[Array, bool]:
        """Go from x to a point at which the gradient is within `aim` of zero, if it can."""
        scale = self._scale
        slope = self._gradient(x)
        errors = []
        for _ in range(MOST_STEPS):
            error = float(np.linalg.norm(scale.of_gradients(slope))) / scale.pull
            errors.append(error)
            latest = min(errors[-LATEST_STEPS:])
            earlier = min(errors[:-LATEST_STEPS], default=1)
            stuck = error < SMALL_ERROR and latest > earlier / 2
            if not error > aim or stuck:
                break
            accuracy = max(aim / error / 2, min(ROUGHEST_STEP, error**0.5), FINEST_STEP)
            move = self._step(x, slope, error, accuracy)
            reached = self._line_search(x, slope, move)
            if reached is None:
                break
            x, slope = reached
        return x, errors[-1] < SOLVED * aim

    def _line_search(self, x: Array, slope: Array, move: Array) -> tuple[Array, Array] | None:
        """A point along the move at which f is nearly level, and the gradient there."""
        # Slopes are compared, not values, whose differences drown in rounding near the end.
        falling = -(slope @ move)
        if not falling > 0:
            return None
        low = 0.0
        high = np.inf
        length = 1.0
        for _ in range(MOST_LENGTHS):
            point = x + length * move
            slope = self._gradient(point)
            rise = slope @ move
            if -STILL_FALLING * falling <= rise <= RISING_AGAIN * falling:
                return point, slope
            if rise < 0:
                low = length
            else:
                high = length
            length = 2 * low if high == np.inf else (low + high) / 2
        return None

    def _step(self, x: Array, slope: Array, error: float, accuracy: float) -> Array:
        from scipy.sparse.linalg import LinearOperator, cg

        scale = self._scale
        nudge = NUDGE * scale.radius(x)
        axes = np.sqrt(self._bend / self._curvatures)
        offset = nudge * axes * self._signs
        springs = np.abs((self._spring_force(x + offset) - self._spring_force(x)) / offset)
        if springs.any():  # they act along the axes, so the scale's own basis would not suit
            scale = scale._replace(basis=np.sqrt(self._bend / (self._curvatures + springs)))
        damping = DAMPING * error * scale.pull / scale.radius(x)

        def curvature(direction: Array) -> Array:
            length = nudge / (np.linalg.norm(direction) or 1)
            change = self._gradient(x + length * scale.of_moves(direction)) - slope
            return scale.of_gradients(change) / length + damping * direction

        hessian = LinearOperator((len(x), len(x)), curvature, dtype=float)
        downhill = -scale.of_gradients(slope)
        step, _ = cg(hessian, downhill, rtol=accuracy, maxiter=MOST_PRODUCTS)
        return scale.of_moves(step)
