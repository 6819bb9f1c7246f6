"""Bounds that hold at every instant: a polynomial stays in the convex hull of its Bernstein coefficients."""

import math

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
from simharness.core.vectors import Vector, dot, plus, scaled
from simharness.trajectory.piecewise import TERMS, Trajectory, power_basis
from simharness.trajectory.request import HAIR_M, MAX_PIECES, Limits

TOLERANCE = 1.004  # on the limits, for a moving start, which cannot be repaired by slowing down
MAX_SINK = 7.0  # m/s² downwards: rotors cannot pull down, and need some thrust to steer with
_ORDERS = np.array([1, 2, 3, 2])  # of speed, acceleration, jerk and sinking
_LEEWAY = np.array([1.001, 1.001, 1.2, 1.05])  # on each, over a start that is already past it
PARTS = 16  # a bound's excess over the true peak shrinks with the square of this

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
    """Takes unit-time coefficients to the control points of a derivative on each of PARTS equal spans."""
    terms = range(TERMS - derivative)
    starts = np.arange(PARTS) / PARTS
    taylor = np.stack(
        [power_basis(starts, derivative + k) / (math.factorial(k) * PARTS**k) for k in terms], 1
    )
    bernstein = np.array([[math.comb(i, k) / math.comb(terms[-1], k) for k in terms] for i in terms])
    return (bernstein @ taylor).reshape(-1, TERMS)


_BERNSTEIN_MATRICES = [_bernstein_matrix(derivative) for derivative in range(4)]


def peaks(coefficients: Array, durations: Array, centres: Array) -> Array:
    """(P, 4) upper bounds on each piece's distance from its centre, speed, acceleration and jerk.

    `coefficients` is (P, 8, dim) in ascending powers of the time that runs from 0 to 1 over a piece.
    """
    relative = coefficients.copy()
    relative[:, 0] -= centres
    columns = relative.transpose(1, 2, 0).reshape(TERMS, -1)
    bounds = np.empty((len(durations), 4))
    for derivative, matrix in enumerate(_BERNSTEIN_MATRICES):
        points = (matrix @ columns).reshape(len(matrix), -1, len(durations))
        bounds[:, derivative] = np.sqrt((points**2).sum(axis=1).max(axis=0)) / durations**derivative
    return np.where(np.isnan(bounds), np.inf, bounds)


def sinks(coefficients: Array, durations: Array) -> Array:
    """(P,) upper bounds on each piece's downward acceleration, from coefficients as for `peaks`."""
    return np.maximum(-(coefficients[..., 2] @ _BERNSTEIN_MATRICES[2].T).min(axis=1), 0) / durations**2


def allowed_peaks(limits: ArrayLike, initial: ArrayLike, pieces: int) -> Array:
    """(P, 3 or 4) speed, acceleration, jerk and perhaps sinking, for a flight that starts with `initial`."""
    allowed = np.tile(limits, (pieces, 1)) * (TOLERANCE if np.any(initial) else 1.0)
    allowed[:2] = np.maximum(allowed[:2], np.multiply(initial, _LEEWAY[: allowed.shape[1]]))
    return allowed


def slowdown_for(ratios: Array) -> float:
    """The stretch of time that keeps to the limits, given peaks as shares of what is allowed."""
    worst = ratios[:, 1:].max(axis=0)
    return max(float((worst ** (1 / _ORDERS[: len(worst)])).max()), 1.0)


def rest_to_rest(lengths: Array, limits: Limits) -> Array:
    """The least time for single straight pieces of these lengths."""
    unit_peaks = np.array([2.19, 7.52, 52.5])  # of the degree-7 step over unit length and time, or just over
    times = (lengths[:, None] * unit_peaks / limits) ** (1 / np.arange(1, 4))
    return np.maximum(times.max(axis=1), 1e-3)


@inner
def _is_held(balls: Array, point: Vector, reached: Vector, bulge: float) -> bool:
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
        while not _is_held(balls, point, plus(point, step, velocity), acceleration * step * step / 2):
            step /= 2
            if step < 1e-9:
                return False
        time, step = time + step, 2 * step
        if time >= 1:
            return True
    return False


@kernel
def escapes(coefficients: Array, accelerations: Array, balls: Array, ranges: Array) -> Array:
    """(P,) the pieces that cannot be shown to stay in their (P, 2) `ranges` of the (M, 4) balls.

    The (P, 8, 3) coefficients, and the (P,) bounds on acceleration, are in the time that runs from 0 to 1.
    """
    escaped = np.empty(len(coefficients), np.bool_)
    for i in range(len(coefficients)):
        escaped[i] = not _stays(coefficients[i], accelerations[i], balls[ranges[i, 0] : ranges[i, 1]])
    return escaped


def fault_of(
    found: Trajectory, balls: Array, points: Array, derivatives: Array, limits: Limits
) -> str | None:
    """What is wrong with a flight through `points` that starts with `derivatives`, to follow "it"."""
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
    if (time := _escape(position, knots, balls[:, :dim] - points[0], balls[:, dim] + 2 * HAIR_M)) is not None:
        return f"leaves the corridor at {time:.3f} s"
    for name, hull, limit, initial in (
        ("v_max", velocity, limits.speed, derivatives[0]),
        ("a_max", acceleration, limits.acceleration, derivatives[1]),
    ):
        # The same leeway as the built-in optimiser has.
        allowed = max(TOLERANCE * limit, 1.001 * math.hypot(*initial)) if derivatives.any() else limit
        if (time := _escape(hull, knots, np.zeros((1, dim)), np.array([allowed * (1 + 1e-6)]))) is not None:
            return f"exceeds {name} = {limit:g} at {time:.3f} s"
    return None


def _control_points(found: Trajectory, order: int, origin: Array) -> Array:
    """(P, 8, dim), of a derivative. Positions are relative to `origin`."""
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


def _escape(spans: Array, knots: Array, centres: Array, radii: Array) -> float | None:
    """A time at which the curve is outside every ball, or cannot be shown to be in one; else None."""
    times, lengths = knots[:-1], np.diff(knots)
    for _ in range(MAX_HALVINGS):
        parts = np.array_split(spans, min(len(spans) * len(radii) // BATCH + 1, len(spans)))
        held, starts_held = np.hstack([_held(part, centres, radii) for part in parts])
        if not starts_held.all():
            return float(times[~starts_held].min())
        spans, times, lengths = spans[~held], times[~held], lengths[~held] / 2
        if not 0 < len(spans) <= MAX_SPANS:
            break
        spans = np.concatenate([_FIRST_HALF @ spans, _SECOND_HALF @ spans])
        times, lengths = np.append(times, times + lengths), np.tile(lengths, 2)
    return float(times.min()) if len(spans) else None


def _held(spans: Array, centres: Array, radii: Array) -> Array:
    """(2, S): whether one ball holds all of a span's control points, and whether any holds its first."""
    inside = ((spans[:, :, None] - centres) ** 2).sum(axis=3) <= radii**2
    return np.array([inside.all(axis=1).any(axis=1), inside[:, 0].any(axis=1)])
