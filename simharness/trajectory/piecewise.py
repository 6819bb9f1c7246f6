"""A trajectory as degree-7 polynomial pieces."""

import math
from collections.abc import Iterable
from functools import cache

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_numbers, as_positive
from simharness.core.errors import InputError

TERMS = 8
MAX_TERMS = 16
REFIT_M = 1e-7  # how closely pieces of a higher degree are followed
_BINOMIALS = np.array([[math.comb(power, order) for power in range(TERMS)] for order in range(TERMS)])
_LOWERED = np.maximum(np.arange(TERMS) - np.arange(TERMS)[:, None], 0)


class Trajectory:
    """Position over time, from 0 to `duration` seconds, as polynomial pieces of degree 7.

    Args:
        coefficients: (P, terms, dim), in ascending powers of the seconds since each piece began. Fewer than 8
            terms are padded with zeros. With 9 to 16 terms, the curve is refitted with shorter pieces of
            degree 7, to about 0.1 µm.
        durations: The (P,) duration of each piece, in seconds.

    Attributes:
        coefficients: The (P, 8, dim) coefficients, after any padding or refitting.
        durations: The (P,) durations that go with them.

    Raises:
        InputError: If the shapes do not match, a number is not finite, or a duration is negative.

    Example:
        line = Trajectory([[[0, 0, 1], [2, 0, 0]]], [3.0])  # 2 m/s along X, for 3 s
        positions = line([0.0, 1.5])  # (2, 3)
        velocity = line(1.5, derivative=1)  # (3,)
    """

    def __init__(self, coefficients: ArrayLike, durations: ArrayLike) -> None:
        self.coefficients = as_numbers(coefficients, "coefficients")
        self.durations = as_numbers(durations, "durations")
        shape = self.coefficients.shape
        if (
            len(shape) != 3
            or not 0 < shape[1] <= MAX_TERMS
            or not shape[0]
            or self.durations.shape != shape[:1]
        ):
            raise InputError(
                f"coefficients must have shape (P, 1 to {MAX_TERMS}, dim) and durations (P,), "
                f"not {shape} and {self.durations.shape}"
            )
        finite = np.isfinite(self.coefficients).all() and np.isfinite(self.durations).all()
        if not finite or (self.durations < 0).any():
            raise InputError("coefficients and durations must be finite, and no duration negative")
        if shape[1] < TERMS:
            self.coefficients = np.pad(self.coefficients, [(0, 0), (0, TERMS - shape[1]), (0, 0)])
        elif shape[1] > TERMS:
            self.coefficients, self.durations = _reduced_degree(self.coefficients, self.durations)
        self._knots = np.concatenate([[0.0], np.cumsum(self.durations)])

    @classmethod
    def hold(cls, point: ArrayLike, seconds: float) -> "Trajectory":
        """Make a trajectory that rests at one point.

        Args:
            point: The (dim,) position, in metres.
            seconds: Its duration, which may be zero.

        Returns:
            A trajectory of one piece.

        Raises:
            InputError: If the point is malformed or the duration is negative.
        """
        point = as_numbers(point, "point")
        coefficients = np.zeros((1, TERMS, *point.shape))
        coefficients[0, 0] = point
        return cls(coefficients, [as_positive(seconds, "seconds", or_zero=True)])

    @classmethod
    def join(cls, trajectories: Iterable["Trajectory"]) -> "Trajectory":
        """Concatenate trajectories. The caller must ensure that each begins where the previous one ends.

        Args:
            trajectories: The parts, in the order in which they are flown.

        Returns:
            One trajectory with all of their pieces.

        Raises:
            InputError: If there are no parts, or their dimensions differ.
        """
        parts = list(trajectories)
        if len({part.dim for part in parts}) != 1:
            raise InputError("join needs one or more trajectories, all of one dimension")
        coefficients = np.concatenate([part.coefficients for part in parts])
        return cls(coefficients, np.concatenate([part.durations for part in parts]))

    @property
    def dim(self) -> int:
        """The number of coordinates of a position."""
        return self.coefficients.shape[2]

    @property
    def duration(self) -> float:
        """The total duration, in seconds."""
        return float(self._knots[-1])

    def __call__(self, times: ArrayLike, derivative: int = 0) -> Array:
        """Evaluate the position or one of its derivatives.

        Args:
            times: One time or an array of times, in seconds. They are clamped to 0 and `duration`.
            derivative: 0 for position, 1 for velocity, 2 for acceleration, and so on.

        Returns:
            An array of shape (*times.shape, dim), in SI units.

        Raises:
            InputError: If a time is NaN, or `derivative` is not a whole number from 0 up.
        """
        if not isinstance(derivative, int | np.integer) or derivative < 0:
            raise InputError(f"derivative must be a whole number from 0 up, not {derivative!r}")
        times = np.clip(as_numbers(times, "times"), 0.0, self.duration)
        if np.isnan(times).any():
            raise InputError("times must not be NaN")
        piece = np.searchsorted(self._knots[1:-1], times, side="right")
        terms = (self.coefficients * _factors(derivative, TERMS)[:, None]).swapaxes(0, 1)[derivative:]
        local, values = (times - self._knots[piece])[..., None], np.zeros((*np.shape(times), self.dim))
        for term in terms[::-1]:
            values *= local
            values += term.take(piece, axis=0)
        return values

    def until(self, time: float) -> "Trajectory":
        """Cut off the end of the trajectory.

        Args:
            time: How many seconds to keep.

        Returns:
            The first `time` seconds, or the whole trajectory if it is shorter.

        Raises:
            InputError: If `time` is negative or not finite.
        """
        time = min(as_positive(time, "time", or_zero=True), self.duration)
        last = int(np.searchsorted(self._knots[1:-1], time))
        return Trajectory(self.coefficients[: last + 1], [*self.durations[:last], time - self._knots[last]])

    def since(self, time: float) -> "Trajectory":
        """Cut off the beginning of the trajectory.

        Args:
            time: How many seconds to drop.

        Returns:
            What is left after `time` seconds. Its own time begins at 0.

        Raises:
            InputError: If `time` is negative or not finite.
        """
        time = min(as_positive(time, "time", or_zero=True), self.duration)
        first = int(np.searchsorted(self._knots[1:-1], time, side="right"))
        coefficients = self.coefficients[first:].copy()
        coefficients[0] = _BINOMIALS * (time - self._knots[first]) ** _LOWERED @ coefficients[0]
        return Trajectory(coefficients, [self._knots[first + 1] - time, *self.durations[first + 1 :]])

    def __repr__(self) -> str:
        return f"Trajectory({len(self.durations)} pieces, {self.dim}D, {self.duration:.2f} s)"


def from_unit_time(coefficients: Array, durations: Array) -> Trajectory:
    """Make a trajectory from (P,) `durations` in seconds and (P, 8, dim) `coefficients` in unit time.

    Unit time, s, runs from 0 to 1 over each piece.
    """
    return Trajectory(coefficients / (durations[:, None] ** np.arange(TERMS))[..., None], durations)


def with_knots(flight: Trajectory, times: Array) -> Trajectory:
    """Return the same curve as `flight`, with pieces that also end at these `times`, in seconds."""
    knots = np.union1d(np.append(0, np.cumsum(flight.durations)), times)
    taylor = [flight(knots[:-1], order) / math.factorial(order) for order in range(TERMS)]
    return Trajectory(np.stack(taylor, axis=1), np.diff(knots))


def power_basis(fractions: Array, derivative: int, terms: int = TERMS) -> Array:
    """Return (S, `terms`): a `derivative` of each power of s, at the (S,) values of s in `fractions`."""
    return _factors(derivative, terms) * fractions[:, None] ** np.maximum(np.arange(terms) - derivative, 0)


@cache
def _factors(derivative: int, terms: int) -> Array:
    return np.array([math.perm(power, derivative) for power in range(terms)], float)


def _reduced_degree(coefficients: Array, durations: Array) -> tuple[Array, Array]:
    """Replace each piece by equal parts of degree 7, which match it from position to jerk at their ends."""
    terms, (ends, middle) = coefficients.shape[1], (np.array([0.0, 1.0]), np.array([0.5]))
    unit = coefficients * (durations[:, None] ** np.arange(terms))[..., None]
    hermite = np.linalg.inv(np.vstack([power_basis(ends, order) for order in range(4)]))
    for parts in (1, 2, 4, 8, 16, 32, 64):
        starts = np.arange(parts) / parts
        at_ends = [power_basis(starts + end / parts, k, terms) / parts**k for k in range(4) for end in ends]
        refit = hermite @ np.stack(at_ends, axis=1)  # (parts, 8, terms)
        refit[:, :, 0] = np.eye(TERMS)[0]  # exactly, as coordinates may be millions of metres
        error = (power_basis(middle, 0) @ refit)[:, 0] - power_basis(starts + middle / parts, 0, terms)
        if np.abs(error @ unit).max() <= REFIT_M:
            break
    shorter = np.repeat(durations / parts, parts)
    scales = np.where(shorter > 0, shorter, 1.0)[:, None] ** np.arange(TERMS)
    return (refit @ unit[:, None]).reshape(len(shorter), TERMS, -1) / scales[..., None], shorter
