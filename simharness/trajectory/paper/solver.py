"""Optimises one layout in the paper's two stages, verifies the result, and repairs it until it passes."""

from collections.abc import Sequence

import numpy as np

from simharness.core.arrays import Array
from simharness.trajectory.initial_guess import Layout, lay_out
from simharness.trajectory.paper.lbfgs import cost_at, minimise
from simharness.trajectory.paper.objective import SAMPLES, Objective, new_scratch, tau_of
from simharness.trajectory.paper.spline import new_spline, unit_coefficients
from simharness.trajectory.piecewise import Trajectory, from_unit_time
from simharness.trajectory.request import Leg, Limits
from simharness.trajectory.verify import allowed_peaks, peaks, rest_to_rest, slowdown_for

SNAP_PER_JERK = 4.0  # snap of this many jerk limits a second costs as much as time does: the paper's √ρ
PENALTY = 5.0  # seconds per squared relative excess, at first
TARGETS = np.array([0.99, 0.97, 0.9])  # the shares of the limits at which penalties begin
MARGIN_M = 0.02  # how far inside a ball's surface its penalty begins
SHAPE_ITERATIONS, FIRST_ITERATIONS, REPAIR_ITERATIONS = 20, 600, 200
GAIN = 1.5e-3  # the share of the cost below which further iterations are not worth their time
ROUNDS, ROUNDS_BEFORE_STOPS = 12, 6
# Per round, the worst ratio of a peak to its limit from which a moving start is still repaired.
REPAIRABLE_RATIOS = 1.03 + 0.4 / 2 ** np.arange(8)
SLIGHT_SLOWDOWN = 1.01  # slowing the whole flight by this factor is better than another round


def solve(legs: Sequence[Leg], derivatives: Array, limits: Limits, dim: int) -> Trajectory | None:
    """Return a verified 3D trajectory by the paper's method, or None if none is found.

    `legs`, `derivatives`, `limits` and `dim` are as for the default solver, `minco.solver.solve`.
    """
    return Solver(lay_out(legs, derivatives[0], limits, dim), derivatives, limits).solve()


class Solver:
    """One optimisation by the paper's method.

    Args:
        layout: The pieces, their regions and the initial guess.
        derivatives: The (3, 3) velocity, acceleration and jerk at the start.
        limits: The limits on speed, acceleration and jerk.
    """

    def __init__(self, layout: Layout, derivatives: Array, limits: Limits) -> None:
        pieces = len(layout.durations)
        self.moving = bool(derivatives.any())
        self.limits = limits
        self.objective = _objective(layout, derivatives, limits)
        self.scratch = new_scratch(pieces)
        knots, pinned = np.zeros((pieces + 1, 4, 3)), np.zeros(pieces + 1, bool)
        knots[0, 1:], pinned[[0, -1]] = derivatives, True
        self.spline = new_spline(knots, layout.durations.copy(), pinned)
        self.x = _variables(layout)
        self.allowed = np.column_stack(
            [layout.balls[:, 3] + 1e-9, allowed_peaks(limits, np.linalg.norm(derivatives, axis=1), pieces)]
        )

    def solve(self) -> Trajectory | None:
        """Return a verified trajectory, or None. From rest there always is one."""
        self._minimise(SHAPE_ITERATIONS, times=False)
        self._minimise(FIRST_ITERATIONS)
        return self._repair_in_flight() if self.moving else self._repair_from_rest()

    def _repair_in_flight(self) -> Trajectory | None:
        """Repair a moving start. It gives up early, as a quick refusal serves a waiting vehicle better."""
        for repairable in REPAIRABLE_RATIOS:
            ratios = self._ratios()
            if ratios.max() <= 1:
                return self._trajectory(1.0)
            if ratios.max() > repairable:
                break
            self._tighten(ratios > 1)
            self._minimise(REPAIR_ITERATIONS)
        return None

    def _repair_from_rest(self) -> Trajectory | None:
        for attempt in range(1, ROUNDS + 1):
            ratios = self._ratios()
            slowdown = slowdown_for(ratios)
            if ratios[:, 0].max() <= 1 and (slowdown <= SLIGHT_SLOWDOWN**attempt or attempt == ROUNDS):
                return self._trajectory(slowdown)
            self._tighten(ratios > 1)
            if attempt > ROUNDS_BEFORE_STOPS:
                self._stop_around(ratios[:, 0] > 1)
            self._minimise(REPAIR_ITERATIONS)
        return self._stop_everywhere()

    def _minimise(self, iterations: int, times: bool = True) -> None:
        metric = self._metric()
        metric[:, 3] *= times
        minimise(self.objective, self.spline, self.scratch, self.x.ravel(), metric.ravel(), iterations, GAIN)

    def _metric(self) -> Array:
        """Roughly the inverse curvature of the cost in each variable: brief pieces are far stiffer."""
        objective, durations = self.objective, self.spline.durations
        nearby = np.convolve(np.pad(durations, 1, mode="edge"), np.ones(3) / 3, mode="valid")
        stiffness = 300 * objective.snap_weight / (durations**2 * nearby**5)
        stiffness += 8 * objective.weights[:, 1] / durations**2 + objective.weights[:, 0]
        per_knot = np.append(stiffness, 0) + np.append(0, stiffness)
        spans = (objective.axes**2).sum(axis=2)
        slopes = np.minimum(durations, 1) ** 1.5 * np.sqrt(np.maximum(2 * durations, 2))  # about dT/dτ
        metric = np.zeros_like(self.x)
        metric[:, :3] = (spans > 0) / (per_knot[:, None] * spans + 1e-3)
        metric[:-1, 3] = 1 / (stiffness * (0.7 * self.limits.speed * slopes) ** 2)
        return metric

    def _ratios(self) -> Array:
        """(P, 4) peaks over continuous time, as shares of what is allowed."""
        return (
            peaks(unit_coefficients(self.spline), self.spline.durations, self.objective.centres)
            / self.allowed
        )

    def _tighten(self, broken: Array) -> None:
        """Update the multipliers, and stiffen the penalties of the (P, 4) limits that were broken."""
        objective = self.objective
        growth = np.where(broken, 3.0, 1.0)
        objective.shifts[:] = np.maximum(self.scratch.excess, 0) / growth[..., None]
        objective.shifts[0, :, 0] = objective.shifts[-1, :, -1] = 0  # nothing can move the two ends
        objective.weights[:] *= growth
        # A peak between samples is lowered only by lowering the target.
        unseen = broken & (self.scratch.excess.max(axis=2) < 0.5 * (self.allowed - objective.limits))
        objective.limits[unseen] *= 0.99

    def _stop_around(self, pieces: Array) -> None:
        """Come to rest at both ends of these pieces, which makes them straight and so inside their ball."""
        stops = (np.append(pieces, False) | np.append(False, pieces)) & ~self.spline.pinned
        self.spline.pinned[stops] = True
        self.spline.knots[stops, 1:] = 0
        beside = stops[:-1] | stops[1:]
        self.spline.durations[beside] = np.maximum(self.spline.durations, self._rest_to_rest())[beside]
        self.x[:-1, 3] = tau_of(self.spline.durations)
        self.objective.shifts[beside] = 0

    def _rest_to_rest(self) -> Array:
        return rest_to_rest(np.linalg.norm(np.diff(self.spline.knots[:, 0], axis=0), axis=1), self.limits)

    def _stop_everywhere(self) -> Trajectory | None:
        """The last resort: straight from the middle of each region to the next."""
        self.spline.knots[:, 0], self.spline.knots[:, 1:] = self.objective.origins, 0
        self.spline.pinned[:] = True
        self.x[:] = 0
        self.x[:-1, 3] = tau_of(self._rest_to_rest())
        cost_at(self.objective, self.spline, self.scratch, self.x.ravel())
        ratios = self._ratios()
        return self._trajectory(slowdown_for(ratios)) if ratios[:, 0].max() <= 1 else None

    def _trajectory(self, slowdown: float) -> Trajectory:
        return from_unit_time(unit_coefficients(self.spline), self.spline.durations * slowdown)


def _objective(layout: Layout, derivatives: Array, limits: Limits) -> Objective:
    centres, radii = np.ascontiguousarray(layout.balls[:, :3]), layout.balls[:, 3]
    farthest = np.maximum(
        *(np.linalg.norm(end - centres, axis=1) for end in (layout.origins[:-1], layout.origins[1:]))
    )
    targets = np.tile([0, *(TARGETS * limits)], (len(radii), 1))
    targets[:, 0] = radii - np.clip(0.3 * (radii - farthest), 0, MARGIN_M)
    targets[0, 1:] = np.maximum(targets[0, 1:], np.linalg.norm(derivatives, axis=1))
    scales = np.column_stack(
        [np.minimum(radii, 0.4), np.tile(np.multiply(limits, [1, 2, 3]), (len(radii), 1))]
    )
    shifts = np.zeros((len(radii), 4, SAMPLES))
    snap_weight = 1 / (SNAP_PER_JERK * limits.jerk) ** 2
    return Objective(layout.origins, layout.axes, centres, targets, PENALTY / scales**2, shifts, snap_weight)


def _variables(layout: Layout) -> Array:
    """(P + 1, 4) the ξ and τ of the first guess."""
    inverse = layout.axes / np.maximum((layout.axes**2).sum(axis=2, keepdims=True), 1e-30)
    local = np.einsum("kij,kj->ki", inverse, layout.points - layout.origins)
    xi = local / np.sqrt(1 - np.minimum((local**2).sum(axis=1, keepdims=True), 0.99))
    return np.column_stack([xi, np.append(tau_of(layout.durations), 0)])
