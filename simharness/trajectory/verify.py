"""Proofs that a trajectory keeps to its corridor and limits at every instant, and not only at samples.

There are three:

- `peaks` bounds each piece's derivatives. A polynomial stays in the convex hull of its Bernstein control
points.
- `leaves_corridor` follows a curve through a chain of balls, wherever its pieces begin and end. For a time h
the curve stays within A h² / 2 of its tangent, where A bounds its acceleration. That plus the tangent's
distance from a centre is convex in h, so it is enough to test both ends of a step.
- `fault_of` judges any piecewise polynomial, such as a plug-in's. A span whose control points are all in one
ball is in that ball. Other spans are halved until that holds, or until one of them ends outside every ball.
The limits are treated as balls too, centred on zero.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
from simharness.core.vectors import Vector, dot, plus, scaled
from simharness.trajectory.piecewise import TERMS, Trajectory, power_basis
from simharness.trajectory.request import END_TOLERANCE_M, MAX_PIECES, Limits

TOLERANCE = 1.004  # on the limits, for a moving start, which cannot be repaired by slowing down
MAX_DOWNWARD_MPS2 = 7.0  # m/s² downwards: rotors cannot pull down, and need some thrust to steer with
_ORDERS = np.array([1, 2, 3, 2])  # of speed, acceleration, jerk and downward acceleration
_START_TOLERANCES = np.array([1.001, 1.001, 1.2, 1.05])  # factors on a start value that is over its limit
PARTS = 16  # spans per piece; a bound's excess over the true peak shrinks with the square of this

SURFACE_TOLERANCE_M = 1e-9  # lets a flight start or end on a ball's surface
MAX_STEPS = 50_000  # per piece

GAP_M, GAP_MPS = 1e-6, 1e-4  # allowed at the ends and between pieces
MAX_DURATION_S = 3600.0  # a flight is sampled at every control step
MAX_HALVINGS, MAX_SPANS = 40, 200_000
BATCH = 200_000  # pairs of a span and a ball

_TO_BERNSTEIN = np.array([[math.comb(i, k) / math.comb(7, k) for k in range(TERMS)] for i in range(TERMS)])
_FIRST_HALF = np.array([[math.comb(i, k) / 2**i for k in range(TERMS)] for i in range(TERMS)])
_SECOND_HALF = _FIRST_HALF[::-1, ::-1]


def _bernstein_matrix(derivative: int) -> Array:
    """The matrix from unit-time coefficients to a derivative's control points, on PARTS equal spans."""
    terms = range(TERMS - derivative)
    starts = np.arange(PARTS) / PARTS
    taylor = np.stack(
        [power_basis(starts, derivative + k) / (math.factorial(k) * PARTS**k) for k in terms], 1
    )
    bernstein = np.array([[math.comb(i, k) / math.comb(terms[-1], k) for k in terms] for i in terms])
    return (bernstein @ taylor).reshape(-1, TERMS)


_BERNSTEIN_MATRICES = [_bernstein_matrix(derivative) for derivative in range(4)]


def peaks(coefficients: Array, durations: Array, centres: Array) -> Array:
    """Bound each piece's distance from a centre, and its speed, acceleration and jerk.

    Args:
        coefficients: (P, 8, dim), in ascending powers of the time that runs from 0 to 1 over a piece.
        durations: (P,), in seconds.
        centres: (P, dim), in metres.

    Returns:
        (P, 4) upper bounds in SI units. A bound that would be NaN is infinite.
    """
    relative = coefficients.copy()
    relative[:, 0] -= centres
    columns = relative.transpose(1, 2, 0).reshape(TERMS, -1)
    bounds = np.empty((len(durations), 4))
    for derivative, matrix in enumerate(_BERNSTEIN_MATRICES):
        points = (matrix @ columns).reshape(len(matrix), -1, len(durations))
        bounds[:, derivative] = np.sqrt((points**2).sum(axis=1).max(axis=0)) / durations**derivative
    return np.where(np.isnan(bounds), np.inf, bounds)


def downward_peaks(coefficients: Array, durations: Array) -> Array:
    """Return (P,) bounds on downward acceleration, for 3D `coefficients` and `durations` as in `peaks`."""
    return np.maximum(-(coefficients[..., 2] @ _BERNSTEIN_MATRICES[2].T).min(axis=1), 0) / durations**2


def allowed_peaks(limits: ArrayLike, initial: ArrayLike, pieces: int) -> Array:
    """Return the largest peaks that each piece may have. A moving start gets a small tolerance.

    Args:
        limits: The limits on speed, acceleration, jerk and, optionally, downward acceleration.
        initial: The same quantities at the start. The first two pieces may keep one that is over its limit.
        pieces: The number of pieces, P.

    Returns:
        (P, 3) or (P, 4), in the order of `limits`.
    """
    allowed = np.tile(limits, (pieces, 1)) * (TOLERANCE if np.any(initial) else 1.0)
    allowed[:2] = np.maximum(allowed[:2], np.multiply(initial, _START_TOLERANCES[: allowed.shape[1]]))
    return allowed


def slowdown_for(ratios: Array) -> float:
    """Return the least time scaling, from 1 up, that brings a trajectory within its limits.

    `ratios` is (P, 4 or 5): a column for the corridor, which is ignored, then each peak over its allowed
    value.
    """
    worst = ratios[:, 1:].max(axis=0)
    return max(float((worst ** (1 / _ORDERS[: len(worst)])).max()), 1.0)


def rest_to_rest(lengths: Array, limits: Limits) -> Array:
    """Return the (N,) least durations within `limits` of straight rest-to-rest pieces of (N,) `lengths`."""
    unit_peaks = np.array([2.19, 7.52, 52.5])  # of the degree-7 step over unit length and time, or just over
    times = (lengths[:, None] * unit_peaks / limits) ** (1 / np.arange(1, 4))
    return np.maximum(times.max(axis=1), 1e-3)


@inner
def _step_is_inside(balls: Array, point: Vector, reached: Vector, bulge: float) -> bool:
    """Whether one ball holds `point`, and holds `reached` with `bulge` metres of margin."""
    for ball in range(len(balls)):
        centre, radius = (
            (balls[ball, 0], balls[ball, 1], balls[ball, 2]),
            balls[ball, 3] + SURFACE_TOLERANCE_M,
        )
        near, far = plus(point, -1.0, centre), plus(reached, -1.0, centre)
        if dot(near, near) <= radius * radius and math.sqrt(dot(far, far)) + bulge <= radius:
            return True
    return False


@inner
def _stays(coefficients: Array, acceleration: float, balls: Array) -> bool:
    """Whether one piece provably stays in the balls. A step is halved if it fails, and else doubled."""
    time, step = 0.0, 0.25
    for _ in range(MAX_STEPS):
        point = velocity = (0.0, 0.0, 0.0)
        for power in range(TERMS - 1, -1, -1):
            velocity = plus(point, time, velocity)
            point = plus(
                (coefficients[power, 0], coefficients[power, 1], coefficients[power, 2]),
                1.0,
                scaled(point, time),
            )
        while not _step_is_inside(balls, point, plus(point, step, velocity), acceleration * step * step / 2):
            step /= 2
            if step < 1e-9:
                return False
        time, step = time + step, 2 * step
        if time >= 1:
            return True
    return False


@kernel
def leaves_corridor(coefficients: Array, accelerations: Array, balls: Array, ranges: Array) -> Array:
    """Find the pieces that cannot be shown to stay inside the corridor.

    Args:
        coefficients: (P, 8, 3), in the time that runs from 0 to 1 over each piece.
        accelerations: (P,) upper bounds on each piece's acceleration, in that same time.
        balls: (M, 4) centres and radii, in metres.
        ranges: (P, 2) the first ball that each piece may use, and the one after its last.

    Returns:
        (P,) booleans, true where the proof fails.
    """
    outside = np.empty(len(coefficients), np.bool_)
    for i in range(len(coefficients)):
        outside[i] = not _stays(coefficients[i], accelerations[i], balls[ranges[i, 0] : ranges[i, 1]])
    return outside


def fault_of(
    found: Trajectory, balls: Array, points: Array, derivatives: Array, limits: Limits
) -> str | None:
    """Verify any trajectory: its ends, its continuity, its corridor, and its speed and acceleration.

    Args:
        found: The trajectory.
        balls: (M, dim + 1) centres and radii, in metres. It must stay in their union.
        points: The (K, dim) start, via points and goal. A piece must end at each via point, in order.
        derivatives: The (3, 3) velocity, acceleration and jerk that were given for the start.
        limits: The limits. That on jerk is not checked.

    Returns:
        The first fault, worded to follow "a trajectory that", or None if there is none.
    """
    dim = points.shape[1]
    if found.dim != dim:
        return f"is {found.dim}D, in a {dim}D corridor"
    if len(found.durations) > MAX_PIECES or found.duration > MAX_DURATION_S:
        return f"is past the limits of {MAX_PIECES:,} pieces and {MAX_DURATION_S:g} s"
    with np.errstate(all="ignore"):
        position, velocity, acceleration = (_control_points(found, order, points[0]) for order in range(3))
    if not all(np.abs(each).max() < 1e100 for each in (position, velocity, acceleration)):
        return "overflows"
    knots = np.append(0, np.cumsum(found.durations))
    if fault := _ends_and_joints(position, velocity, knots, points - points[0], derivatives[0, :dim]):
        return fault
    if (
        time := _time_outside(
            position, knots, balls[:, :dim] - points[0], balls[:, dim] + 2 * END_TOLERANCE_M
        )
    ) is not None:
        return f"leaves the corridor at {time:.3f} s"
    for name, hull, limit, initial in (
        ("v_max", velocity, limits.speed, derivatives[0]),
        ("a_max", acceleration, limits.acceleration, derivatives[1]),
    ):
        # The same tolerance as the built-in optimiser has.
        allowed = max(TOLERANCE * limit, 1.001 * math.hypot(*initial)) if derivatives.any() else limit
        if (
            time := _time_outside(hull, knots, np.zeros((1, dim)), np.array([allowed * (1 + 1e-6)]))
        ) is not None:
            return f"exceeds {name} = {limit:g} at {time:.3f} s"
    return None


def _control_points(found: Trajectory, order: int, origin: Array) -> Array:
    """Return the (P, 8, dim) Bernstein control points of a derivative. Positions are relative to `origin`."""
    powers = np.zeros_like(found.coefficients)
    for k in range(order, TERMS):
        factors = math.perm(k, order) * found.durations[:, None] ** (k - order)
        powers[:, k - order] = factors * (found.coefficients[:, k] - origin * (k == 0))
    return _TO_BERNSTEIN @ powers


def _ends_and_joints(
    position: Array, velocity: Array, knots: Array, points: Array, start: Array
) -> str | None:
    for name, unit, hull, first, last, allowed in (
        ("position", "m", position, points[0], points[-1], GAP_M),
        ("velocity", "m/s", velocity, start, 0 * start, GAP_MPS),
    ):
        gaps = np.linalg.norm(np.vstack([hull[:, 0], last]) - np.vstack([first, hull[:, -1]]), axis=1)
        worst = int(gaps.argmax())
        if gaps[worst] > allowed:
            size = f"{gaps[worst]:.3g} {unit}"
            ends = {
                0: f"starts with its {name} off by {size}",
                len(hull): f"ends with its {name} off by {size}",
            }
            return ends.get(worst, f"jumps in {name} by {size} at {knots[worst]:.3f} s")
    joints = np.vstack([position[:, 0], position[-1, -1]])
    for number, point in enumerate(points[1:-1], 1):
        there = np.flatnonzero(np.linalg.norm(joints - point, axis=1) <= GAP_M)
        if not len(there):
            return f"has no piece that ends at point {number} of the route, in its turn"
        joints = joints[there[0] :]
    return None


def _time_outside(spans: Array, knots: Array, centres: Array, radii: Array) -> float | None:
    """A time at which the curve is outside every ball, or cannot be shown to be in one; else None."""
    times, lengths = knots[:-1], np.diff(knots)
    for _ in range(MAX_HALVINGS):
        parts = np.array_split(spans, min(len(spans) * len(radii) // BATCH + 1, len(spans)))
        inside, starts_inside = np.hstack([_spans_inside(part, centres, radii) for part in parts])
        if not starts_inside.all():
            return float(times[~starts_inside].min())
        spans, times, lengths = spans[~inside], times[~inside], lengths[~inside] / 2
        if not 0 < len(spans) <= MAX_SPANS:
            break
        spans = np.concatenate([_FIRST_HALF @ spans, _SECOND_HALF @ spans])
        times, lengths = np.append(times, times + lengths), np.tile(lengths, 2)
    return float(times.min()) if len(spans) else None


def _spans_inside(spans: Array, centres: Array, radii: Array) -> Array:
    """(2, S): whether one ball holds all of a span's control points, and whether any holds its first."""
    inside = ((spans[:, :, None] - centres) ** 2).sum(axis=3) <= radii**2
    return np.array([inside.all(axis=1).any(axis=1), inside[:, 0].any(axis=1)])
