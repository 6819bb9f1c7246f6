"""A trajectory as degree-7 polynomial pieces."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_numbers, as_positive
from simharness.core.errors import InputError

TERMS = 8


class Trajectory:
    """Position over time, from 0 to `duration` seconds.

    `coefficients` is (P, 8, dim), in ascending powers of the time since a piece began; `durations` is (P,).
    """

    def __init__(self, coefficients: ArrayLike, durations: ArrayLike) -> None:
        self.coefficients = as_numbers(coefficients, "coefficients")
        self.durations = as_numbers(durations, "durations")
        shape = self.coefficients.shape
        if len(shape) != 3 or shape[1] != TERMS or not shape[0] or self.durations.shape != shape[:1]:
            raise InputError(
                f"coefficients must have shape (P, {TERMS}, dim) and durations (P,), "
                f"not {shape} and {self.durations.shape}"
            )
        finite = np.isfinite(self.coefficients).all() and np.isfinite(self.durations).all()
        if not finite or (self.durations < 0).any():
            raise InputError("coefficients and durations must be finite, and no duration negative")
        self._knots = np.concatenate([[0.0], np.cumsum(self.durations)])

    @classmethod
    def hold(cls, point: ArrayLike, seconds: float) -> "Trajectory":
        """Rest at a point."""
        point = as_numbers(point, "point")
        coefficients = np.zeros((1, TERMS, *point.shape))
        coefficients[0, 0] = point
        return cls(coefficients, [as_positive(seconds, "seconds", or_zero=True)])

    @classmethod
    def join(cls, trajectories: Iterable["Trajectory"]) -> "Trajectory":
        """One after another. It is up to the caller that each begins where the last one ended."""
        parts = list(trajectories)
        if len({part.dim for part in parts}) != 1:
            raise InputError("join needs one or more trajectories, all of one dimension")
        coefficients = np.concatenate([part.coefficients for part in parts])
        return cls(coefficients, np.concatenate([part.durations for part in parts]))

    @property
    def dim(self) -> int:
        return self.coefficients.shape[2]

    @property
    def duration(self) -> float:
        return float(self._knots[-1])

    def __call__(self, times: ArrayLike, derivative: int = 0) -> Array:
        """Position or one of its derivatives, shaped (*times.shape, dim). Times are clamped to the ends."""
        if not isinstance(derivative, int | np.integer) or derivative < 0:
            raise InputError(f"derivative must be a whole number from 0 up, not {derivative!r}")
        times = np.clip(as_numbers(times, "times"), 0.0, self.duration)
        if np.isnan(times).any():
            raise InputError("times must not be NaN")
        piece = np.searchsorted(self._knots[1:-1], times, side="right")
        local = (times - self._knots[piece])[..., None]
        values = np.zeros((*np.shape(times), self.dim))
        for power in range(TERMS - 1, derivative - 1, -1):
            values = values * local + math.perm(power, derivative) * self.coefficients[piece, power]
        return values

    def until(self, time: float) -> "Trajectory":
        """The first `time` seconds, or all of it if it is shorter."""
        time = min(as_positive(time, "time", or_zero=True), self.duration)
        last = int(np.searchsorted(self._knots[1:-1], time))
        return Trajectory(self.coefficients[: last + 1], [*self.durations[:last], time - self._knots[last]])

    def __repr__(self) -> str:
        return f"Trajectory({len(self.durations)} pieces, {self.dim}D, {self.duration:.2f} s)"
