"""Newton's method, for a smooth loss on which gradient descent is slow.

It needs only gradients and projections. Each step is found by conjugate gradients, with the
curvature measured by differences of gradients. The set and the l1 term are not smooth, so smooth
penalties stand in for them, which the method of multipliers shifts until they are exact.
"""

import numpy as np

from ddps_sim.core.hooks import hooks
from ddps_sim.problems.central_solvers import AIM, Approximation, CentralSolver, LowerBound

Array = np.ndarray
MOST_SHIFTS, MOST_STEPS, MOST_PRODUCTS = 40, 20, 300


def newton(search: CentralSolver, start: Array) -> Approximation:
    x = search.project(start)
    problem, best, last_miss, idle = (
        _Penalised(search, x),
        Approximation(x, np.inf, "", 0.0),
        1.0,
        0,
    )
    for _ in range(MOST_SHIFTS):
        aim = max(AIM / 10, min(1e-3, last_miss / 100))
        x, solved = problem.solve(x, aim)
        problem.shift_at(x)
        found = problem.certified(search.project(x))
        best, idle = (found, 0) if found.accuracy < 0.8 * best.accuracy else (best, idle + 1)
        if best.accuracy <= AIM or idle > (1 if best.accuracy < 1e-8 else 6):
            break
        if not solved:  # softer springs are easier to solve for, and stiffer ones shift faster
            problem.stiffness /= 30
        elif found.accuracy > max(last_miss / 8, 3 * aim, 1e-9):
            problem.stiffness *= 10
        last_miss = min(last_miss, found.accuracy)
    return best


class _Penalised:
    """The objective, with springs in place of its set and its l1 term."""

    def __init__(self, search: CentralSolver, x: Array) -> None:
        self._search, self._scale = search, search.objective.scale
        problem, share = search.objective.problem, search.weights.mean()
        self._l1, self._l2, basis = share * problem.l1, share * problem.l2, self._scale.basis
        self._normal, self._sign = np.zeros((2, len(x)))  # the forces of the springs at rest
        self._signs = np.random.default_rng(0).choice([-1.0, 1.0], len(x))
        # The curvature along each axis, roughly: the scale gives the shape, and a trial its size.
        move = 0.1 * self._scale.reach * self._scale.of_moves(self._signs) / np.sqrt(len(x))
        bend = (self._smooth(move)[1] - self._smooth(-move)[1]) @ move / 2
        self._bend = max(bend / (0.1 * self._scale.reach) ** 2, 1e-6 * self._scale.pull)
        shape = (np.linalg.inv(basis) ** 2).sum(axis=0) if basis.ndim == 2 else basis**-2.0
        self._curvatures, self.stiffness = self._bend * shape, 1.0
        extent = hooks(problem.constraint).extent(len(x)) or np.inf
        push = np.median(np.abs(self._smooth(x)[1])) / extent
        self._typical = max(float(np.quantile(self._curvatures, 0.25)), float(push))

    def _smooth(self, x: Array, with_value: bool = False) -> tuple[float, Array]:
        value, slope = self._search.objective.weighted_loss(x, self._search.weights, with_value)
        return value + self._l2 * x @ x, slope + 2 * self._l2 * x

    def _springs(self, x: Array) -> tuple[Array, Array]:
        stiffness = self.stiffness * self._typical
        pushed = x + self._normal / stiffness
        sign = (self._sign + self.stiffness * self._curvatures * x).clip(-self._l1, self._l1)
        return stiffness * (pushed - self._search.project(pushed)), sign

    def _gradient(self, x: Array) -> Array:
        return self._smooth(x)[1] + np.add(*self._springs(x))

    def shift_at(self, x: Array) -> None:
        self._normal, self._sign = self._springs(x)

    def certified(self, x: Array) -> Approximation:
        value, slope = self._smooth(x, with_value=True)
        plane = LowerBound(x, value + self._sign @ x, slope + self._sign, self._normal)
        return self._search.certified(x, [self._search.with_normal(plane)], "Newton's method")

    def solve(self, x: Array, aim: float) -> tuple[Array, bool]:
        """Go from x to a point at which the gradient is within `aim` of zero, if it can."""
        slope, scale, errors = self._gradient(x), self._scale, []
        for _ in range(MOST_STEPS):
            errors.append(error := float(np.linalg.norm(scale.of_gradients(slope))) / scale.pull)
            stuck = error < 1e-7 and min(errors[-3:]) > min(errors[:-3], default=1) / 2
            if not error > aim or stuck:
                break
            move = self._step(x, slope, error, max(aim / error / 2, min(0.1, error**0.5), 1e-3))
            # Slopes are compared, not values, whose differences drown in rounding near the end.
            falling, low, high, length = -(slope @ move), 0.0, np.inf, 1.0
            for _ in range(40 if falling > 0 else 0):
                rise = (slope := self._gradient(x + length * move)) @ move
                if -0.3 * falling <= rise <= 0.03 * falling:
                    break
                low, high = (length, high) if rise < 0 else (low, length)
                length = 2 * low if high == np.inf else (low + high) / 2
            else:
                break
            x = x + length * move
        return x, errors[-1] < 10 * aim

    def _step(self, x: Array, slope: Array, error: float, accuracy: float) -> Array:
        from scipy.sparse.linalg import LinearOperator, cg

        scale, size = self._scale, (len(x), len(x))
        nudge, axes = 1e-8 * scale.radius(x), np.sqrt(self._bend / self._curvatures)
        offset = nudge * axes * self._signs
        springs = np.abs((np.add(*self._springs(x + offset)) - np.add(*self._springs(x))) / offset)
        if springs.any():  # they act along the axes, so the scale's own basis would not suit
            scale = scale._replace(basis=np.sqrt(self._bend / (self._curvatures + springs)))
        damping = 0.01 * error * scale.pull / scale.radius(x)  # or a flat f gives an endless step

        def curvature(direction: Array) -> Array:
            length = nudge / (np.linalg.norm(direction) or 1)
            change = self._gradient(x + length * scale.of_moves(direction)) - slope
            return scale.of_gradients(change) / length + damping * direction

        hessian, downhill = LinearOperator(size, curvature, dtype=float), -scale.of_gradients(slope)
        return scale.of_moves(cg(hessian, downhill, rtol=accuracy, maxiter=MOST_PRODUCTS)[0])
