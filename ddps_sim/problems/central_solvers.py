"""Ways to minimise Σ weights_i f_i over the set, and the one certificate that each must pass."""

import warnings
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ddps_sim.problems.objective import Objective

Array = np.ndarray
AIM = 1e-12  # the accuracy at which a search stops

# The certificate. A force is given as a share of the objective's pull.
SUM_WEIGHT = 1e-3  # of the equation which says that the planes' shares sum to 1
MIXING_STEPS = 50  # for each plane, in finding those shares
LEAST_FORCE = 1e-8  # below this, the set does not count as holding x back
EDGE_ROUNDING = 1e-15  # in where the set's edge is, as a share of ‖x‖

# Projected gradient.
FIRST_CURVATURE = 1e-3  # the first guess, as a share of the gradient's length
FLAT_CURVATURE = 1e-6  # the first guess if there is no gradient
MOST_DOUBLINGS = 200  # of the curvature, in one step
SLOPE_ROUNDING = 1e-16  # as a share of the pull
PATIENCE = 10  # it does not give up in the first one in so many of its iterations

# Shor's r-algorithm.
PLANES_A_FEATURE = 6  # the latest planes are kept for the certificate
EXTRA_PLANES = 40  # and so many besides
OUTSIDE = 1e-12  # a point is outside the set if projecting moves an entry by this share of it
LEAST_PENALTY = 1.5  # the penalty must exceed the slope across the edge by this factor
NEW_PENALTY = 4  # or else it is raised to this multiple of that slope
FIRST_GAIN = 1e-9  # the first pass ends when steps gain less than this share of pull × reach
LATER_GAINS = (1e-12, 1e-15, 1e-18)  # the same for the passes that end with a certificate
GOOD_ENOUGH = 1000 * AIM  # the accuracy at which a large problem gets no more passes
POLISHED_FEATURES = 30  # up to here, a problem gets them all
STEPS_A_FEATURE = 200  # the most in one pass
EXTRA_STEPS = 1000  # and so many besides
MOST_TRIES = 399  # moves along one direction
GENTLE_TRIES = 10  # from this one on, each move doubles the step
GENTLE_GROWTH = 1.2  # of the step, before that
STEP_SHRINKAGE = 0.95  # if the first move went far enough
SPACE_SHRINKAGE = 2 / 3  # the share that space loses along a jump of the subgradient
MOST_QUIET = 2  # steps in a row that gain too little
STUCK_A_FEATURE = 5  # the most steps since the smallest gain so far
EXTRA_STUCK = 50  # and so many besides

# CVXPY.
CONIC_ACCURACIES = (1e-11, 1e-9, 1e-7)  # each is asked for if the one before it fails
LEAST_DUAL = 1e-6  # below this, the set does not count as holding x back


class Approximation(NamedTuple):
    """A point that a method found, and the accuracy to which it is certified."""

    x: Array
    accuracy: float
    method: str
    force: float  # how hard the set holds x back


class LowerBound(NamedTuple):
    """All over the set, f(z) ≥ value + (slope + normal) · (z − x)."""

    x: Array
    value: float
    slope: Array
    normal: Array


@dataclass
class CentralSolver:
    """Minimises a weighted sum of all the agents' functions, in one place."""

    objective: Objective
    weights: Array
    attraction: tuple[float, Array] | None = None  # adds so much times the distance to a point

    def evaluate(self, x: Array, with_value: bool = True) -> tuple[float, Array]:
        value, slope = self.objective.weighted(x, self.weights, with_value)
        if self.attraction:
            strength, target = self.attraction
            offset = x - target
            distance = float(np.linalg.norm(offset)) or 1.0
            return value + strength * distance, slope + strength / distance * offset
        return value, slope

    def project(self, x: Array) -> Array:
        return self.objective.problem.constraint.project(x[None])[0]

    def certified(self, x: Array, planes: Sequence[LowerBound], method: str) -> Approximation:
        """A mixture of the planes is a lower bound on f. How far can it fall below f(x) nearby?

        Both that and "nearby" are measured in the objective's own scale, so no unit matters.
        """
        scale = self.objective.scale
        value, _ = self.evaluate(x)
        points, values, slopes, normals = map(np.array, zip(*planes, strict=True))
        gaps = value - values - np.vecdot(slopes + normals, x - points)
        gaps = gaps.clip(min=0) / scale.radius(x)
        tilts = scale.of_gradients(slopes + normals)
        table = np.column_stack([tilts, gaps]) / scale.pull
        if not np.isfinite(table).all():
            return Approximation(x, np.inf, method, 0.0)
        shares = _shortest_mixture(table)
        accuracy = float(np.linalg.norm(shares @ table))
        normal = shares @ normals
        pressed = np.linalg.norm(scale.of_gradients(normal)) > LEAST_FORCE * scale.pull
        force = float(np.linalg.norm(normal)) if pressed else 0.0
        return Approximation(x, accuracy, method, force)

    def descend(self, x: Array, iterations: int) -> Approximation:
        """Nesterov's projected gradient with restarts: quick, if f is smooth and well scaled."""
        scale = self.objective.scale
        x = self.project(x)
        ahead = x
        _, slope = self.evaluate(x, with_value=False)
        curvature = FIRST_CURVATURE * float(np.linalg.norm(slope)) or FLAT_CURVATURE
        momentum = 1.0
        for done in range(iterations):
            for _ in range(MOST_DOUBLINGS):
                new = self.project(ahead - slope / curvature)
                _, new_slope = self.evaluate(new, with_value=False)
                move = np.linalg.norm(new - ahead)
                # Compares gradients, not values, whose differences drown in rounding near x*.
                change = np.linalg.norm(new_slope - slope)
                if change <= curvature * move + SLOPE_ROUNDING * scale.pull:
                    break
                curvature *= 2
            normal = curvature * (ahead - new) - slope
            error = np.linalg.norm(scale.of_gradients(new_slope + normal)) / scale.pull
            on_schedule = AIM ** (done / iterations)
            hopeless = error > on_schedule**0.5 and done > iterations / PATIENCE
            if not move > 0 or error <= AIM or hopeless:
                break
            went_uphill = (ahead - new) @ (new - x) > 0
            momentum = 1.0 if went_uphill else momentum + 1
            ahead = new + (momentum - 1) / (momentum + 2) * (new - x)
            x = new
            if went_uphill:
                slope = new_slope
            else:
                _, slope = self.evaluate(ahead, with_value=False)
        value, slope = self.evaluate(new)
        plane = self.with_normal(LowerBound(new, value, slope, normal))
        return self.certified(new, [plane], "accelerated projected gradient")

    def with_normal(self, plane: LowerBound) -> LowerBound:
        """Turn a plane's rough normal into a true one of the same length."""
        force = np.linalg.norm(plane.normal)
        normal, room = self._normal(plane.x, plane.normal)
        return plane._replace(value=plane.value + float(force) * room, normal=force * normal)

    def _normal(self, x: Array, outward: Array) -> tuple[Array, float]:
        """A normal n of the set, and a c for which n · (z − x) + c ≤ 0 all over it.

        It is found from well outside the set, so that rounding cannot turn it.
        """
        size = float(np.linalg.norm(x)) or 1.0
        outside = x + outward * (size / (np.linalg.norm(outward) or 1))
        edge = self.project(outside)
        normal = (outside - edge) / (np.linalg.norm(outside - edge) or 1)
        room = float(normal @ (x - edge))
        if normal.any():
            room -= EDGE_ROUNDING * size
        return normal, room

    def dilate(self, x: Array) -> Approximation:
        """Shor's r-algorithm, which needs no smoothness, with an exact penalty for the set."""
        scale = self.objective.scale
        x = self.project(x)
        planes: deque[LowerBound] = deque(maxlen=PLANES_A_FEATURE * len(x) + EXTRA_PLANES)
        force = 0.0

        def subgradient(z: Array) -> Array:
            nonlocal force
            value, slope = self.evaluate(z)
            outward = z - self.project(z)
            if (np.abs(outward) > OUTSIDE * np.abs(z)).any():
                outward, room = self._normal(z, outward)
                against = abs(float(slope @ outward))
                if not LEAST_PENALTY * against < force:
                    force = NEW_PENALTY * against or 1.0
                planes.append(LowerBound(z, value + force * room, slope, force * outward))
            else:
                planes.append(LowerBound(z, value, slope, 0 * z))
            return slope + planes[-1].normal

        basis = scale.basis if scale.basis.ndim == 2 else np.diag(scale.basis)
        step = scale.reach
        best = Approximation(x, np.inf, "", 0.0)
        for enough in (FIRST_GAIN, *LATER_GAINS):
            earlier = list(planes)
            force = 0.0
            gain = enough * scale.pull * scale.reach
            x, basis, step = _r_algorithm(subgradient, x, basis, step, gain)
            if enough in LATER_GAINS:
                found = self.certified(self.project(x), [*earlier, *planes], "Shor's r-algorithm")
                if found.accuracy <= max(best.accuracy, AIM):
                    best = found
            if best.accuracy <= GOOD_ENOUGH and len(x) > POLISHED_FEATURES:
                break
        return best

    def conic(self) -> Approximation:
        """CVXPY, on scaled columns. Its certificate is the solver's own duality gap."""
        import cvxpy

        problem = self.objective.problem
        scale = self.objective.scale
        x = cvxpy.multiply(scale.units, cvxpy.Variable(len(scale.units)))
        total = self.objective.expression(x, self.weights)
        if problem.l1:
            total += self.weights.mean() * problem.l1 * cvxpy.norm1(x)
        if problem.l2:
            total += self.weights.mean() * problem.l2 * cvxpy.sum_squares(x)
        if self.attraction:
            strength, target = self.attraction
            total += strength * cvxpy.norm2(x - target)
        constraints = problem.constraint.constraints(x)
        program = cvxpy.Problem(cvxpy.Minimize(total), constraints)
        for accuracy in CONIC_ACCURACIES:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the status says the same
                try:
                    tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), accuracy)
                    program.solve("CLARABEL", **tolerances)
                except cvxpy.SolverError:
                    continue
            if program.status == cvxpy.OPTIMAL:
                duals = [float(np.linalg.norm(each.dual_value)) for each in constraints]
                force = max(duals, default=0.0)
                if force <= LEAST_DUAL:
                    force = 0.0
                point = self.project(np.asarray(x.value))
                # The solver may leave the set by a hair, and for a large column that is a lot.
                value, _ = self.evaluate(point)
                drift = abs(value - program.value) / scale.pull / scale.radius(point)
                return Approximation(point, max(accuracy, drift), "CVXPY with Clarabel", force)
        raise NotImplementedError


def _shortest_mixture(table: Array) -> Array:
    """The shares of the rows, summing to 1, whose mixture is nearest to zero."""
    if len(table) == 1:
        return np.ones(1)
    from scipy.optimize import nnls

    system = np.column_stack([table, np.full(len(table), SUM_WEIGHT)]).T
    wanted = np.r_[0 * table[0], SUM_WEIGHT]
    try:
        shares, _ = nnls(system, wanted, maxiter=MIXING_STEPS * len(table))
    except RuntimeError:  # it can cycle. The best plane alone is a bound too
        shares = np.eye(len(table))[np.linalg.norm(table, axis=1).argmin()]
    return shares / shares.sum()


def _r_algorithm(
    subgradient: Callable[[Array], Array], x: Array, basis: Array, step: float, enough: float
) -> tuple[Array, Array, float]:
    """Steepest descent that shrinks space along each jump of the subgradient, so as to follow
    the valleys. It stops when steps no longer lower f by `enough`, or rounding is all that moves x.
    """
    slope = subgradient(x)
    basis = basis.copy()
    quiet = 0
    least_gain = np.inf
    stuck = 0
    for _ in range(STEPS_A_FEATURE * len(x) + EXTRA_STEPS):
        seen = slope @ basis
        length = float(np.linalg.norm(seen))
        if not 0 < length < np.inf:
            break
        direction = basis @ seen / length
        gain = 0.0
        for tries in range(1, MOST_TRIES + 1):
            x = x - step * direction
            gain += step * length
            new_slope = subgradient(x)
            if not direction @ new_slope > 0:
                break
            step *= GENTLE_GROWTH if tries < GENTLE_TRIES else 2
        if tries == 1:
            step *= STEP_SHRINKAGE
        jump = (new_slope - slope) @ basis
        jump /= np.linalg.norm(jump) or 1
        basis -= np.outer(basis @ jump, SPACE_SHRINKAGE * jump)
        slope = new_slope
        quiet = quiet + 1 if gain < enough else 0
        if gain < least_gain:
            least_gain = gain
            stuck = 0
        else:
            stuck += 1
        if quiet > MOST_QUIET or stuck > STUCK_A_FEATURE * len(x) + EXTRA_STUCK:
            break
    return x, basis, step
