"""One spline on its way through a course: optimised in stages, checked, and tightened where it fails."""

import math
from collections.abc import Callable

import numpy as np

from simharness.core.arrays import Array
from simharness.trajectory import bspline
from simharness.trajectory.banded import new_system
from simharness.trajectory.barrier import NEIGHBOURS
from simharness.trajectory.bspline import HELD
from simharness.trajectory.containment import escapes
from simharness.trajectory.course import POINT, Course, knots_for
from simharness.trajectory.layout import Limits
from simharness.trajectory.newton import minimise
from simharness.trajectory.piecewise import TERMS, Trajectory, from_unit_time, power_basis, with_knots
from simharness.trajectory.problem import SAMPLES, Guess, Problem, Stage
from simharness.trajectory.verify import MAX_SINK, allowed_peaks, peaks, sinks

AIMS = np.array([0.998, 0.99, 0.95, 0.98])  # the shares of the limits that samples keep within
SNAP_PER_JERK = (6.0, 15.0), (4.5, 11.0)
"""Against a_max, the snap that costs as much as time, in jerk limits a second. High limits ask for haste."""
POINTS_AT_ONCE = 100
_FRACTIONS = (np.arange(SAMPLES) + 0.5) / SAMPLES


class Fit:
    """Begins near `curve`, which takes `duration` seconds and meets the gates at `crossings`.

    `derivatives` is the (3, 3) velocity, acceleration and jerk at the start; `ends` is start and goal.
    """

    def __init__(
        self,
        course: Course,
        curve: Callable[[Array], Array],
        duration: float,
        crossings: Array,
        ends: Array,
        derivatives: Array,
        limits: Limits,
    ) -> None:
        crossings = np.minimum(crossings, duration)
        knots = knots_for(course, crossings, duration, limits.speed, bool(derivatives.any()))
        self._spans, matrices = np.diff(knots), bspline.to_powers(knots)
        controls = np.ascontiguousarray(curve(bspline.control_times(knots)))
        controls[-HELD:] = ends[1]
        bounds, initial = [*limits, MAX_SINK], [*np.linalg.norm(derivatives, axis=1), -derivatives[1, 2]]
        aims = np.tile([1, *(AIMS * bounds)], (len(matrices), 1))
        aims[0, 1:] = np.maximum(aims[0, 1:], initial)
        aims[1, 4] = aims[0, 4]  # at low thrust it takes longer to recover
        snap = limits.jerk * float(np.interp(limits.acceleration, *SNAP_PER_JERK))
        self.problem = Problem(
            knots,
            matrices,
            bspline.sampled_basis(matrices, self._spans, _FRACTIONS, 5),
            bspline.opening(matrices[0], self._spans[0], np.vstack([ends[0], derivatives])),
            aims,
            1 / snap**2,
        )
        self.course = course._replace(radii=course.radii.copy())
        self.guess = Guess(controls, np.zeros(1), crossings, np.zeros((HELD, 3)))
        self.system = new_system(len(controls))
        self._allowed = allowed_peaks(bounds, initial, len(matrices))

    @property
    def stretch(self) -> float:
        return math.exp(self.guess.stretch[0])

    @property
    def duration(self) -> float:
        return float(self.problem.knots[-1]) * self.stretch

    def optimise(self, stage: Stage, iterations: int, gain: float, timed: bool = True) -> float:
        """Returns the cost. It stops once a step promises less than the share `gain` of the flight's time."""
        gain *= self.duration
        return minimise(self.problem, self.course, self.guess, stage, self.system, iterations, gain, timed)

    def check(self) -> Array:
        """(P, 5) 2 for a piece that leaves the corridor or misses a point, else 0; then its peaks of speed,
        acceleration, jerk and sinking over continuous time, as shares of what is allowed.
        """
        missed = self._meet_points()
        coefficients = bspline.unit_coefficients(self.problem.matrices, self.guess.controls)
        durations = self._spans * self.stretch
        bounds = peaks(coefficients, durations, coefficients[:, 0])
        balls = np.searchsorted(np.maximum.accumulate(self.guess.crossings), self.problem.knots)
        ranges = np.column_stack([np.maximum(balls[:-1] - NEIGHBOURS, 0), balls[1:] + NEIGHBOURS + 1])
        escaped = escapes(coefficients, bounds[:, 2] * durations**2, self.course.balls, ranges)
        escaped[missed] = True
        return np.column_stack(
            [2.0 * escaped, np.column_stack([bounds[:, 1:], sinks(coefficients, durations)]) / self._allowed]
        )

    def tighten(self, ratios: Array) -> None:
        """Aim lower wherever `check` found a fault, which may lie between samples."""
        self.problem.aims[:, 1:] /= np.where(ratios[:, 1:] > 1, np.minimum(1.002 * ratios[:, 1:], 1.05), 1)
        escaped = ratios[:, 0] > 1
        self.problem.aims[escaped, 0] *= 0.97
        self.course.radii[escaped[self.pieces_at(self.guess.crossings)]] *= 0.9

    def pieces_at(self, times: Array) -> Array:
        return np.searchsorted(self.problem.knots[1:-1], times, side="right")

    def trajectory(self, slowdown: float = 1.0) -> Trajectory:
        """With a knot at each point of the route."""
        stretch = self.stretch * slowdown
        coefficients = bspline.unit_coefficients(self.problem.matrices, self.guess.controls)
        found = from_unit_time(coefficients, self._spans * stretch)
        passes = self.guess.crossings[self.course.kinds == POINT]
        return with_knots(found, passes * stretch) if len(passes) else found

    def _meet_points(self) -> Array:
        """Close the last gaps to the route's points by the least move. Gives the pieces that miss one."""
        exact, controls = self.course.kinds == POINT, self.guess.controls
        times, points = self.guess.crossings[exact], self.course.centres[exact]
        pieces = self.pieces_at(times)
        if not len(pieces):
            return pieces
        fractions = (times - self.problem.knots[pieces]) / self._spans[pieces]
        weights = (power_basis(fractions, 0)[:, None] @ self.problem.matrices[pieces])[:, 0]
        windows = pieces[:, None] + np.arange(TERMS)
        free = weights * ((windows >= HELD) & (windows < len(controls) - HELD))

        def gaps() -> Array:
            return points - (weights[:, None] @ controls[windows])[:, 0]

        batches = np.array_split(np.arange(len(pieces)), math.ceil(len(pieces) / POINTS_AT_ONCE))
        for batch in batches * min(len(batches), 8):  # neighbouring batches disturb each other
            used, columns = np.unique(windows[batch], return_inverse=True)
            matrix = np.zeros((len(batch), len(used)))
            np.put_along_axis(matrix, columns.reshape(-1, TERMS), free[batch], axis=1)
            controls[used] += np.linalg.lstsq(matrix, gaps()[batch], rcond=1e-6)[0]
        return pieces[(np.abs(gaps()).max(axis=1) > 1e-9) | (times <= np.append(0, times[:-1]))]
