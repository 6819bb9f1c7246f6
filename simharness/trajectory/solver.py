"""From legs to a verified trajectory: optimises a spline, repairs it, and from rest never fails."""

from collections.abc import Sequence

import numpy as np

from simharness.core.arrays import Array
from simharness.trajectory.course import course_of
from simharness.trajectory.fit import Fit
from simharness.trajectory.layout import Leg, Limits, lay_out
from simharness.trajectory.overlaps import overlap
from simharness.trajectory.piecewise import TERMS, Trajectory, from_unit_time
from simharness.trajectory.problem import Stage
from simharness.trajectory.verify import MAX_SINK, rest_to_rest, slowdown_for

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
