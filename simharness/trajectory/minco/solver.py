"""From legs to a verified trajectory: optimises a spline, repairs it, and from rest never fails."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from simharness.core.arrays import Array
from simharness.trajectory.corridor import overlap
from simharness.trajectory.initial_guess import lay_out
from simharness.trajectory.minco import spline
from simharness.trajectory.minco.gates import POINT, Course, course_of, knots_for
from simharness.trajectory.minco.newton import minimise
from simharness.trajectory.minco.objective import NEIGHBOURS, SAMPLES, Guess, Problem, Stage, new_system
from simharness.trajectory.piecewise import TERMS, Trajectory, from_unit_time, power_basis, with_knots
from simharness.trajectory.request import Leg, Limits
from simharness.trajectory.spline import HELD
from simharness.trajectory.verify import (
    MAX_SINK,
    allowed_peaks,
    escapes,
    peaks,
    rest_to_rest,
    sinks,
    slowdown_for,
)

STAGES = Stage(0.05, 10.0), Stage(0.01, 500.0), Stage(0.002, 3e4)
GAIN = 0.02  # of a stage's barrier: the share of the flight's time that a step must promise
ITERATIONS = 25  # per stage, and one more for each second of flight
SHAPE_ITERATIONS, SHAPE_GAIN = 6, 0.5
BRIEFEST_S = 0.02  # in which the first guess may cross a ball
MISJUDGED = 1.3  # knots are laid afresh if the flight's time changes by more than this factor
REPAIRS = 4
DESPERATE = 10.0  # a moving start is given up once it costs this many times its duration
SLIGHT = 1.005  # slowing the whole flight by this much is better than another repair
TOLERABLE = 1.2  # and by this much, than stopping on the way
STEP = np.array([0, 0, 0, 0, 35, -84, 70, -20.0])  # from rest at 0 to rest at 1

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
        self._spans, matrices = np.diff(knots), spline.to_powers(knots)
        controls = np.ascontiguousarray(curve(spline.control_times(knots)))
        controls[-HELD:] = ends[1]
        bounds, initial = [*limits, MAX_SINK], [*np.linalg.norm(derivatives, axis=1), -derivatives[1, 2]]
        aims = np.tile([1, *(AIMS * bounds)], (len(matrices), 1))
        aims[0, 1:] = np.maximum(aims[0, 1:], initial)
        aims[1, 4] = aims[0, 4]  # at low thrust it takes longer to recover
        snap = limits.jerk * float(np.interp(limits.acceleration, *SNAP_PER_JERK))
        self.problem = Problem(
            knots,
            matrices,
            spline.sampled_basis(matrices, self._spans, _FRACTIONS, 5),
            spline.opening(matrices[0], self._spans[0], np.vstack([ends[0], derivatives])),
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
        coefficients = spline.unit_coefficients(self.problem.matrices, self.guess.controls)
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
        coefficients = spline.unit_coefficients(self.problem.matrices, self.guess.controls)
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


def solve(legs: Sequence[Leg], derivatives: Array, limits: Limits, dim: int) -> Trajectory | None:
    """None if a moving start is given up. From rest, it stops wherever it finds no way to fly on."""
    moving, fit = derivatives.any(), _roughed_out(legs, derivatives, limits, dim)
    if _optimise(fit, STAGES[1]) > DESPERATE and moving:
        return None
    for repair in range(REPAIRS + 1):
        strain = _optimise(fit, STAGES[2]._replace(penalty=STAGES[2].penalty * 3**repair))
        ratios = fit.check()
        slowdown = slowdown_for(ratios)
        bearable = 1 if moving else SLIGHT ** (repair + 1) if repair < REPAIRS else TOLERABLE
        if ratios[:, 0].max() <= 1 and slowdown <= bearable:
            return fit.trajectory(slowdown)
        if moving and strain > DESPERATE:
            break
        fit.tighten(ratios)
    return None if moving else _with_stops(legs, fit, ratios, limits, dim)


def _optimise(fit: Fit, stage: Stage) -> float:
    """The cost reached, over the flight's time."""
    cost = fit.optimise(stage, ITERATIONS + min(int(fit.duration), 200), GAIN * stage.barrier)
    return cost / fit.duration


def _begin(fit: Fit) -> None:
    """The shape comes first: else the kinks of a guess are smoothed by slowing all of the flight."""
    fit.optimise(STAGES[0], SHAPE_ITERATIONS, SHAPE_GAIN, False)
    _optimise(fit, STAGES[0])


def first_guess(legs: Sequence[Leg], derivatives: Array, limits: Limits, dim: int) -> Fit:
    layout = lay_out(legs, derivatives[0], limits, dim, BRIEFEST_S)
    times = np.append(0, np.cumsum(layout.durations))

    def curve(at: Array) -> Array:
        return np.column_stack([np.interp(at, times, axis) for axis in layout.points.T])

    crossings = times[1:-1][np.diff(layout.owners) > 0]
    return Fit(course_of(legs), curve, times[-1], crossings, layout.points[[0, -1]], derivatives, limits)


def _roughed_out(legs: Sequence[Leg], derivatives: Array, limits: Limits, dim: int) -> Fit:
    """After the first stage, on knots that suit the time that the flight turns out to take."""
    fit, ends = first_guess(legs, derivatives, limits, dim), np.array([legs[0].start, legs[-1].end], float)
    _begin(fit)
    if not 1 / MISJUDGED < fit.stretch < MISJUDGED:
        rough = fit.trajectory()
        fit = Fit(
            fit.course, rough, rough.duration, fit.guess.crossings * fit.stretch, ends, derivatives, limits
        )
        _begin(fit)
    return fit


def _with_stops(legs: Sequence[Leg], fit: Fit, ratios: Array, limits: Limits, dim: int) -> Trajectory:
    """Comes to rest in the gates nearest to the faults. Within one ball, a straight line always serves."""
    knots, crossings = fit.problem.knots, fit.guess.crossings
    if not len(crossings):
        start, move = np.array(legs[0].start), np.subtract(legs[0].end, legs[0].start)
        gentle = limits._replace(acceleration=min(limits.acceleration, MAX_SINK))
        coefficients = np.outer(STEP, move) + np.outer(np.arange(TERMS) == 0, start)
        return from_unit_time(coefficients[None], rest_to_rest(np.linalg.norm([move], axis=1), gentle))
    faults = ratios[:, 0] > 1 if ratios[:, 0].max() > 1 else ratios.max(axis=1) == ratios.max()
    stops = {int(np.abs(crossings - time).argmin()) for time in ((knots[:-1] + knots[1:]) / 2)[faults]}
    parts = [solve(part, np.zeros((3, 3)), limits, dim) for part in _cut(legs, stops)]
    return Trajectory.join(part for part in parts if part is not None)


def _cut(legs: Sequence[Leg], gates: set[int]) -> list[list[Leg]]:
    """The routes between these gates, which are numbered by the ball before them, over all legs."""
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
