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


class Approximation(NamedTuple):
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
    objective: Objective
    weights: Array
    attraction: tuple[float, Array] | None = None  # adds so much times the distance to a point

    def evaluate(self, x: Array, with_value: bool = True) -> tuple[float, Array]:
        value, slope = self.objective.weighted(x, self.weights, with_value)
        if self.attraction:
            strength, offset = self.attraction[0], x - self.attraction[1]
            distance = float(np.linalg.norm(offset)) or 1.0
            return value + strength * distance, slope + strength / distance * offset
        return value, slope

    def project(self, x: Array) -> Array:
        return self.objective.problem.constraint.project(x[None])[0]

    def certified(self, x: Array, planes: Sequence[LowerBound], method: str) -> Approximation:
        """A mixture of the planes is a lower bound on f. How far can it fall below f(x) nearby?

        Both that and "nearby" are measured in the objective's own scale, so no unit matters.
        """
        scale, value = self.objective.scale, self.evaluate(x)[0]
        points, values, slopes, normals = map(np.array, zip(*planes, strict=True))
        gaps = value - values - np.vecdot(slopes + normals, x - points)
        gaps = gaps.clip(min=0) / scale.radius(x)
        tilts = scale.of_gradients(slopes + normals)
        table, shares = np.column_stack([tilts, gaps]) / scale.pull, np.ones(1)
        if not np.isfinite(table).all():
            return Approximation(x, np.inf, method, 0.0)
        if len(planes) > 1:
            from scipy.optimize import nnls

            system = np.column_stack([table, np.full(len(table), 1e-3)]).T
            try:
                shares = nnls(system, np.r_[0 * table[0], 1e-3], maxiter=50 * len(table))[0]
            except RuntimeError:  # it can cycle. The best plane alone is a bound too
                shares = np.eye(len(table))[np.linalg.norm(table, axis=1).argmin()]
        shares = shares / shares.sum()
        accuracy, normal = float(np.linalg.norm(shares @ table)), shares @ normals
        pressed = np.linalg.norm(scale.of_gradients(normal)) > 1e-8 * scale.pull
        return Approximation(x, accuracy, method, float(np.linalg.norm(normal)) * bool(pressed))

    def descend(self, x: Array, iterations: int) -> Approximation:
        """Nesterov's projected gradient with restarts: quick, if f is smooth and well scaled."""
        scale = self.objective.scale
        x = ahead = self.project(x)
        slope = self.evaluate(x, False)[1]
        curvature, momentum = 1e-3 * float(np.linalg.norm(slope)) or 1e-6, 1.0
        for done in range(iterations):
            for _ in range(200):
                new = self.project(ahead - slope / curvature)
                new_slope, move = self.evaluate(new, False)[1], np.linalg.norm(new - ahead)
                # Compares gradients, not values, whose differences drown in rounding near x*.
                if np.linalg.norm(new_slope - slope) <= curvature * move + 1e-16 * scale.pull:
                    break
                curvature *= 2
            normal = curvature * (ahead - new) - slope
            error = np.linalg.norm(scale.of_gradients(new_slope + normal)) / scale.pull
            hopeless = error > (AIM ** (done / iterations)) ** 0.5 and done > iterations / 10
            if not move > 0 or error <= AIM or hopeless:
                break
            momentum = 1.0 if (ahead - new) @ (new - x) > 0 else momentum + 1
            x, ahead = new, new + (momentum - 1) / (momentum + 2) * (new - x)
            slope = new_slope if momentum == 1 else self.evaluate(ahead, False)[1]
        plane = self.with_normal(LowerBound(new, *self.evaluate(new), normal))
        return self.certified(new, [plane], "accelerated projected gradient")

    def with_normal(self, plane: LowerBound) -> LowerBound:
        """Turn a plane's rough normal into a true one of the same length."""
        force, (normal, room) = np.linalg.norm(plane.normal), self._normal(plane.x, plane.normal)
        return plane._replace(value=plane.value + float(force) * room, normal=force * normal)

    def _normal(self, x: Array, outward: Array) -> tuple[Array, float]:
        """A normal n of the set, and a c for which n · (z − x) + c ≤ 0 all over it.

        It is found from well outside the set, so that rounding cannot turn it.
        """
        size = float(np.linalg.norm(x)) or 1.0
        outside = x + outward * (size / (np.linalg.norm(outward) or 1))
        edge = self.project(outside)
        normal = (outside - edge) / (np.linalg.norm(outside - edge) or 1)
        return normal, float(normal @ (x - edge)) - 1e-15 * size * bool(normal.any())

    def dilate(self, x: Array) -> Approximation:
        """Shor's r-algorithm, which needs no smoothness, with an exact penalty for the set."""
        scale, x = self.objective.scale, self.project(x)
        planes: deque[LowerBound] = deque(maxlen=6 * len(x) + 40)
        force = 0.0

        def subgradient(z: Array) -> Array:
            nonlocal force
            (value, slope), outward = self.evaluate(z), z - self.project(z)
            if (np.abs(outward) > 1e-12 * np.abs(z)).any():
                outward, room = self._normal(z, outward)
                against = abs(float(slope @ outward))
                force = force if 1.5 * against < force else 4 * against or 1.0
                planes.append(LowerBound(z, value + force * room, slope, force * outward))
            else:
                planes.append(LowerBound(z, value, slope, 0 * z))
            return slope + planes[-1].normal

        basis, step = scale.basis if scale.basis.ndim == 2 else np.diag(scale.basis), scale.reach
        best = Approximation(x, np.inf, "", 0.0)
        for enough in (1e-9, 1e-12, 1e-15, 1e-18):
            earlier, gain, force = list(planes), enough * scale.pull * scale.reach, 0.0
            x, basis, step = _r_algorithm(subgradient, x, basis, step, gain)
            if enough < 1e-9:
                found = self.certified(self.project(x), [*earlier, *planes], "Shor's r-algorithm")
                best = found if found.accuracy <= max(best.accuracy, AIM) else best
            if best.accuracy <= 1000 * AIM and len(x) > 30:  # a small problem is polished on
                break
        return best

    def conic(self) -> Approximation:
        """CVXPY, on scaled columns. Its certificate is the solver's own duality gap."""
        import cvxpy

        problem, scale = self.objective.problem, self.objective.scale
        x = cvxpy.multiply(scale.units, cvxpy.Variable(len(scale.units)))
        total = self.objective.expression(x, self.weights)
        if problem.l1:
            total += self.weights.mean() * problem.l1 * cvxpy.norm1(x)
        if problem.l2:
            total += self.weights.mean() * problem.l2 * cvxpy.sum_squares(x)
        if self.attraction:
            total += self.attraction[0] * cvxpy.norm2(x - self.attraction[1])
        constraints = problem.constraint.constraints(x)
        program = cvxpy.Problem(cvxpy.Minimize(total), constraints)
        for accuracy in (1e-11, 1e-9, 1e-7):
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # the status says the same
                try:
                    tolerances = dict.fromkeys(("tol_gap_abs", "tol_gap_rel", "tol_feas"), accuracy)
                    program.solve("CLARABEL", **tolerances)
                except cvxpy.SolverError:
                    continue
            if program.status == cvxpy.OPTIMAL:
                force = max((np.linalg.norm(each.dual_value) for each in constraints), default=0.0)
                point = self.project(np.asarray(x.value))
                # The solver may leave the set by a hair, and for a large column that is a lot.
                drift = (
                    abs(self.evaluate(point)[0] - program.value) / scale.pull / scale.radius(point)
                )
                accuracy = max(accuracy, drift)
                return Approximation(
                    point, accuracy, "CVXPY with Clarabel", float(force * (force > 1e-6))
                )
        raise NotImplementedError


def _r_algorithm(
    subgradient: Callable[[Array], Array], x: Array, basis: Array, step: float, enough: float
) -> tuple[Array, Array, float]:
    """Steepest descent that shrinks space along each jump of the subgradient, so as to follow
    the valleys. It stops when steps no longer lower f by `enough`, or rounding is all that moves x.
    """
    slope, basis, quiet, least, stuck = subgradient(x), basis.copy(), 0, np.inf, 0
    for _ in range(200 * len(x) + 1000):
        seen = slope @ basis
        length = float(np.linalg.norm(seen))
        if not 0 < length < np.inf:
            break
        direction, gain = basis @ seen / length, 0.0
        for tries in range(1, 400):
            x, gain = x - step * direction, gain + step * length
            new = subgradient(x)
            if not direction @ new > 0:
                break
            step *= 1.2 if tries < 10 else 2
        step *= 0.95 if tries == 1 else 1
        jump, slope = (new - slope) @ basis, new
        jump /= np.linalg.norm(jump) or 1
        basis -= np.outer(basis @ jump, 2 / 3 * jump)
        quiet = quiet + 1 if gain < enough else 0
        least, stuck = (gain, 0) if gain < least else (least, stuck + 1)
        if quiet > 2 or stuck > 5 * len(x) + 50:
            break
    return x, basis, step
