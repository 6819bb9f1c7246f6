"""From legs to a verified trajectory: a spline is optimised in stages, checked, and repaired if it fails.

From rest this always succeeds, if need be by slowing down or by stopping on the way.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from simharness.core.arrays import Array
from simharness.trajectory.corridor import overlap
from simharness.trajectory.initial_guess import lay_out
from simharness.trajectory.minco import spline
from simharness.trajectory.minco.gates import POINT, GatedCorridor, gated_corridor, knots_for
from simharness.trajectory.minco.newton import minimise
from simharness.trajectory.minco.objective import NEIGHBOURS, SAMPLES, Guess, Problem, Stage, new_system
from simharness.trajectory.minco.spline import FIXED
from simharness.trajectory.piecewise import TERMS, Trajectory, from_unit_time, power_basis, with_knots
from simharness.trajectory.request import Leg, Limits
from simharness.trajectory.verify import (
    MAX_DOWNWARD_MPS2,
    allowed_peaks,
    downward_peaks,
    leaves_corridor,
    peaks,
    rest_to_rest,
    slowdown_for,
)

STAGES = Stage(0.05, 10.0), Stage(0.01, 500.0), Stage(0.002, 3e4)
GAIN = 0.02  # a step must promise to save this × the stage's barrier × the flight's duration
ITERATIONS = 25  # per stage, and one more for each second of flight
SHAPE_ITERATIONS, SHAPE_GAIN = 6, 0.5
MIN_CROSSING_S = 0.02  # the least time in which the initial guess may cross a ball
REKNOT_RATIO = 1.3  # knots are laid afresh if the flight's time changes by more than this factor
REPAIRS = 4
MAX_COST_RATIO = 10.0  # a moving start is given up once it costs this many times its duration
SLIGHT_SLOWDOWN = 1.005  # slowing the whole flight by this factor is better than another repair
MAX_SLOWDOWN = 1.2  # slowing it by this factor is better than stopping on the way
STEP = np.array([0, 0, 0, 0, 35, -84, 70, -20.0])  # the polynomial from rest at 0 to rest at 1

TARGETS = np.array([0.998, 0.99, 0.95, 0.98])  # the shares of the limits that samples keep within
SNAP_PER_JERK = (6.0, 15.0), (4.5, 11.0)
"""Two values of `a_max`, and for each the snap that costs as much as time, in jerk limits per second.

Snap is cheaper at the higher one, since a high limit asks for a fast flight.
"""
POINTS_AT_ONCE = 100
_FRACTIONS = (np.arange(SAMPLES) + 0.5) / SAMPLES


class Fit:
    """One spline that is being fitted to a corridor.

    Args:
        corridor: The balls and gates.
        curve: The curve to begin near, as a function from (N,) seconds to (N, 3) positions.
        duration: That curve's duration, in seconds.
        crossings: The (M - 1,) times at which it meets the gates.
        ends: The (2, 3) start and goal, in metres.
        derivatives: The (3, 3) velocity, acceleration and jerk at the start.
        limits: The limits on speed, acceleration and jerk.
    """

    def __init__(
        self,
        corridor: GatedCorridor,
        curve: Callable[[Array], Array],
        duration: float,
        crossings: Array,
        ends: Array,
        derivatives: Array,
        limits: Limits,
    ) -> None:
        crossings = np.minimum(crossings, duration)
        knots = knots_for(corridor, crossings, duration, limits.speed, bool(derivatives.any()))
        self._spans, matrices = np.diff(knots), spline.to_powers(knots)
        controls = np.ascontiguousarray(curve(spline.control_times(knots)))
        controls[-FIXED:] = ends[1]
        bounds, initial = (
            [*limits, MAX_DOWNWARD_MPS2],
            [*np.linalg.norm(derivatives, axis=1), -derivatives[1, 2]],
        )
        targets = np.tile([1, *(TARGETS * bounds)], (len(matrices), 1))
        targets[0, 1:] = np.maximum(targets[0, 1:], initial)
        targets[1, 4] = targets[0, 4]  # at low thrust it takes longer to recover
        snap = limits.jerk * float(np.interp(limits.acceleration, *SNAP_PER_JERK))
        self.problem = Problem(
            knots,
            matrices,
            spline.sampled_basis(matrices, self._spans, _FRACTIONS, 5),
            spline.start_terms(matrices[0], self._spans[0], np.vstack([ends[0], derivatives])),
            targets,
            1 / snap**2,
        )
        self.corridor = corridor._replace(radii=corridor.radii.copy())
        self.guess = Guess(controls, np.zeros(1), crossings, np.zeros((FIXED, 3)))
        self.system = new_system(len(controls))
        self._allowed = allowed_peaks(bounds, initial, len(matrices))

    @property
    def time_scale(self) -> float:
        """The factor by which the optimiser has multiplied all durations."""
        return math.exp(self.guess.log_scale[0])

    @property
    def duration(self) -> float:
        """The flight's present duration, in seconds."""
        return float(self.problem.knots[-1]) * self.time_scale

    def optimise(self, stage: Stage, iterations: int, gain: float, timed: bool = True) -> float:
        """Take Newton steps, and return the cost in seconds.

        Args:
            stage: The weights of the barrier and the penalty.
            iterations: The most steps to take.
            gain: It stops once a step promises to save less than this share of the flight's duration.
            timed: Whether the time scale may change.
        """
        gain *= self.duration
        return minimise(self.problem, self.corridor, self.guess, stage, self.system, iterations, gain, timed)

    def check(self) -> Array:
        """Move the spline exactly onto the route's points, and verify it over continuous time.

        Returns:
            (P, 5) ratios, where more than 1 is a fault. The first is 2 for a piece that leaves the corridor
            or
            misses a point, and else 0. The rest are its peaks of speed, acceleration, jerk and downward
            acceleration, as shares of what is allowed.
        """
        missed = self._meet_points()
        coefficients = spline.unit_coefficients(self.problem.matrices, self.guess.controls)
        durations = self._spans * self.time_scale
        bounds = peaks(coefficients, durations, coefficients[:, 0])
        balls = np.searchsorted(np.maximum.accumulate(self.guess.crossings), self.problem.knots)
        ranges = np.column_stack([np.maximum(balls[:-1] - NEIGHBOURS, 0), balls[1:] + NEIGHBOURS + 1])
        outside = leaves_corridor(coefficients, bounds[:, 2] * durations**2, self.corridor.balls, ranges)
        outside[missed] = True
        return np.column_stack(
            [
                2.0 * outside,
                np.column_stack([bounds[:, 1:], downward_peaks(coefficients, durations)]) / self._allowed,
            ]
        )

    def tighten(self, ratios: Array) -> None:
        """Lower the targets wherever the `ratios` of `check` show a fault, which may lie between samples."""
        self.problem.targets[:, 1:] /= np.where(ratios[:, 1:] > 1, np.minimum(1.002 * ratios[:, 1:], 1.05), 1)
        outside = ratios[:, 0] > 1
        self.problem.targets[outside, 0] *= 0.97
        self.corridor.radii[outside[self.pieces_at(self.guess.crossings)]] *= 0.9

    def pieces_at(self, times: Array) -> Array:
        """Return the index of the piece at each of `times`, which are in seconds before time scaling."""
        return np.searchsorted(self.problem.knots[1:-1], times, side="right")

    def trajectory(self, slowdown: float = 1.0) -> Trajectory:
        """Return the spline with a knot at each point of the route, slowed by the factor `slowdown`."""
        time_scale = self.time_scale * slowdown
        coefficients = spline.unit_coefficients(self.problem.matrices, self.guess.controls)
        found = from_unit_time(coefficients, self._spans * time_scale)
        passes = self.guess.crossings[self.corridor.kinds == POINT]
        return with_knots(found, passes * time_scale) if len(passes) else found

    def _meet_points(self) -> Array:
        """Close the last gaps to the route's points by the least move. Gives the pieces that miss one."""
        exact, controls = self.corridor.kinds == POINT, self.guess.controls
        times, points = self.guess.crossings[exact], self.corridor.centres[exact]
        pieces = self.pieces_at(times)
        if not len(pieces):
            return pieces
        fractions = (times - self.problem.knots[pieces]) / self._spans[pieces]
        weights = (power_basis(fractions, 0)[:, None] @ self.problem.matrices[pieces])[:, 0]
        windows = pieces[:, None] + np.arange(TERMS)
        free = weights * ((windows >= FIXED) & (windows < len(controls) - FIXED))

        def gaps() -> Array:
            return points - (weights[:, None] @ controls[windows])[:, 0]

        batches = np.array_split(np.arange(len(pieces)), math.ceil(len(pieces) / POINTS_AT_ONCE))
        for batch in batches * min(len(batches), 8):  # neighbouring batches disturb each other
            used, columns = np.unique(windows[batch], return_inverse=True)
            matrix = np.zeros((len(batch), len(used)))
            np.put_along_axis(matrix, columns.reshape(-1, TERMS), free[batch], axis=1)
            controls[used] += np.linalg.lstsq(matrix, gaps()[batch], rcond=1e-6)[0]
        return pieces[(np.abs(gaps()).max(axis=1) > 1e-9) | (times <= np.append(0, times[:-1]))]


def solve(legs: Sequence[Leg], derivatives: Array, limits: Limits, dim: int) -> Trajectory | None:
    """Find a verified trajectory. From rest, it stops wherever it finds no way to fly on.

    Args:
        legs: The route, in 3D.
        derivatives: The (3, 3) velocity, acceleration and jerk at the start.
        limits: The limits on speed, acceleration and jerk.
        dim: 2 if the route lies in the plane z = 0, else 3.

    Returns:
        A 3D trajectory, or None if a moving start is given up.
    """
    moving, fit = derivatives.any(), _coarse_fit(legs, derivatives, limits, dim)
    if _optimise(fit, STAGES[1]) > MAX_COST_RATIO and moving:
        return None
    for repair in range(REPAIRS + 1):
        cost_ratio = _optimise(fit, STAGES[2]._replace(penalty=STAGES[2].penalty * 3**repair))
        ratios = fit.check()
        slowdown = slowdown_for(ratios)
        allowed_slowdown = (
            1 if moving else SLIGHT_SLOWDOWN ** (repair + 1) if repair < REPAIRS else MAX_SLOWDOWN
        )
        if ratios[:, 0].max() <= 1 and slowdown <= allowed_slowdown:
            return fit.trajectory(slowdown)
        if moving and cost_ratio > MAX_COST_RATIO:
            break
        fit.tighten(ratios)
    return None if moving else _with_stops(legs, fit, ratios, limits, dim)


def _optimise(fit: Fit, stage: Stage) -> float:
    """Run one stage, and return the cost that it reaches divided by the flight's duration."""
    cost = fit.optimise(stage, ITERATIONS + min(int(fit.duration), 200), GAIN * stage.barrier)
    return cost / fit.duration


def _first_stage(fit: Fit) -> None:
    """Optimise the shape alone first, or the guess's kinks would be smoothed by slowing the whole flight."""
    fit.optimise(STAGES[0], SHAPE_ITERATIONS, SHAPE_GAIN, False)
    _optimise(fit, STAGES[0])


def first_guess(legs: Sequence[Leg], derivatives: Array, limits: Limits, dim: int) -> Fit:
    """Return the initial spline. `legs`, `derivatives`, `limits` and `dim` are as for `solve`."""
    layout = lay_out(legs, derivatives[0], limits, dim, MIN_CROSSING_S)
    times = np.append(0, np.cumsum(layout.durations))

    def curve(at: Array) -> Array:
        return np.column_stack([np.interp(at, times, axis) for axis in layout.points.T])

    crossings = times[1:-1][np.diff(layout.owners) > 0]
    return Fit(gated_corridor(legs), curve, times[-1], crossings, layout.points[[0, -1]], derivatives, limits)


def _coarse_fit(legs: Sequence[Leg], derivatives: Array, limits: Limits, dim: int) -> Fit:
    """Return the spline after the first stage, on knots that suit the flight's duration as it turns out."""
    fit, ends = first_guess(legs, derivatives, limits, dim), np.array([legs[0].start, legs[-1].end], float)
    _first_stage(fit)
    if not 1 / REKNOT_RATIO < fit.time_scale < REKNOT_RATIO:
        rough = fit.trajectory()
        fit = Fit(
            fit.corridor,
            rough,
            rough.duration,
            fit.guess.crossings * fit.time_scale,
            ends,
            derivatives,
            limits,
        )
        _first_stage(fit)
    return fit


def _with_stops(legs: Sequence[Leg], fit: Fit, ratios: Array, limits: Limits, dim: int) -> Trajectory:
    """Solve again, stopping in the gates nearest to the faults. Within one ball, fly a straight line."""
    knots, crossings = fit.problem.knots, fit.guess.crossings
    if not len(crossings):
        start, move = np.array(legs[0].start), np.subtract(legs[0].end, legs[0].start)
        gentle = limits._replace(acceleration=min(limits.acceleration, MAX_DOWNWARD_MPS2))
        coefficients = np.outer(STEP, move) + np.outer(np.arange(TERMS) == 0, start)
        return from_unit_time(coefficients[None], rest_to_rest(np.linalg.norm([move], axis=1), gentle))
    faults = ratios[:, 0] > 1 if ratios[:, 0].max() > 1 else ratios.max(axis=1) == ratios.max()
    stops = {int(np.abs(crossings - time).argmin()) for time in ((knots[:-1] + knots[1:]) / 2)[faults]}
    parts = [solve(part, np.zeros((3, 3)), limits, dim) for part in _cut(legs, stops)]
    return Trajectory.join(part for part in parts if part is not None)


def _cut(legs: Sequence[Leg], gates: set[int]) -> list[list[Leg]]:
    """Cut a route into parts at these gates, which are numbered by the ball before them, over all legs."""
    parts: list[list[Leg]] = [[]]
    passed = 0
    for leg in legs:
        first, start = 0, leg.start
        for i in range(len(leg.balls)):
            last, stop = i == len(leg.balls) - 1, passed + i in gates
            if last or stop:
                end = leg.end if last else overlap(leg.balls[i], leg.balls[i + 1]).centre
                parts[-1].append(Leg(leg.balls[first : i + 1], start, end))
                first, start = i + 1, end
            if stop:
                parts.append([])
        passed += len(leg.balls)
    return parts
