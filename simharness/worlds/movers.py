"""Dynamic obstacles, or movers: upright capsules that go to and fro on a path, whatever the vehicle does."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_points, as_positive
from simharness.core.errors import InputError
from simharness.core.jit import kernel
from simharness.core.scan import MAX_COORDINATE_M

MAX_MOVERS = 200
MAX_SPEED_MPS = 10.0  # PyBullet gets their places once a control step
RADIUS, HEIGHT = 3, 4  # columns of a capsule's row, after its centre


@dataclass(frozen=True, eq=False)
class Mover:
    """A dynamic obstacle: an upright capsule that follows a fixed path and never reacts to the vehicle.

    Args:
        path: The positions of its centre, (K, 3) in metres in the world frame. It turns back at either end,
            unless the last is the first, which makes a loop.
        speed: Its speed in m/s, up to 10. With `times`, this is its peak speed.
        radius: Its radius, in metres.
        height: The length of its axis, in metres. 0 makes it a ball.
        phase: The fraction of its round trip that it has done at time 0. None draws that from the run's seed.
        times: The seconds, (K,) rising from 0, at which it is at each position. The schedule then repeats.

    Raises:
        InputError: If the path is empty, or a number is invalid or past its limit.

    Example:
        walker = Mover([[4, -2, 0.9], [4, 2, 0.9]], speed=1.2, radius=0.3, height=1.2)
        world = dataclasses.replace(load_world("warehouse"), movers=(walker,))
    """

    path: Array
    speed: float
    radius: float
    height: float = 0.0
    phase: float | None = 0.0
    times: Array | None = None

    @classmethod
    def on_schedule(cls, times: Array, path: Array, radius: float, height: float) -> "Mover":
        """Create a mover that keeps to a schedule.

        Args:
            times: The seconds, (K,) rising from 0, at which it is at each position. It jumps between equal
                times.
            path: The positions of its centre, (K, 3) in metres.
            radius: Its radius, in metres.
            height: The length of its axis, in metres.

        Returns:
            The mover, whose `speed` is that of its fastest leg.

        Raises:
            InputError: If that speed is over 10 m/s, or the path or a size is invalid.
        """
        steps, seconds = np.linalg.norm(np.diff(path, axis=0), axis=1), np.diff(times)
        fastest = (steps[seconds > 0] / seconds[seconds > 0]).max(initial=0)
        return cls(path, float(fastest), radius, height, times=times)

    def __post_init__(self) -> None:
        object.__setattr__(self, "path", as_points(self.path, name="a mover's path"))
        for name in ("speed", "radius", "height"):
            if isinstance(getattr(self, name), bool):  # as YAML reads yes, no, on and off
                raise InputError(f"a mover's {name} must be a number, not yes or no")
            number = as_positive(getattr(self, name), f"a mover's {name}", or_zero=name != "radius")
            object.__setattr__(self, name, number)
        if not len(self.path):
            raise InputError("a mover's path needs at least one point")
        if max(np.abs(self.path).max(), self.radius, self.height) > MAX_COORDINATE_M:
            raise InputError(f"a mover must lie within {MAX_COORDINATE_M:g} m of the origin")
        if self.speed > MAX_SPEED_MPS:
            raise InputError(f"a mover's speed is limited to {MAX_SPEED_MPS:g} m/s, not {self.speed:g}")

    @property
    def round_trip(self) -> Array:
        """The positions of one whole cycle, (N, 3): the path, and its reverse unless it is a loop or
        scheduled.
        """
        closed = self.times is not None or np.array_equal(self.path[0], self.path[-1])
        return self.path if closed else np.vstack([self.path, self.path[-2::-1]])


class Traffic:
    """Where the `movers` of one episode are at any time. `rng` draws the phases that they leave open."""

    def __init__(self, movers: tuple[Mover, ...], rng: np.random.Generator) -> None:
        trips = [mover.round_trip for mover in movers]
        lengths = [  # one with a schedule goes along its times, at one second a second
            np.append(0, np.cumsum(np.linalg.norm(np.diff(trip, axis=0), axis=1)))
            if mover.times is None
            else mover.times
            for mover, trip in zip(movers, trips, strict=True)
        ]
        self._points, self._lengths = np.vstack([np.empty((0, 3)), *trips]), np.concatenate([[], *lengths])
        self._firsts = np.cumsum([0, *map(len, trips)])
        self._movers = np.empty((len(movers), 4))
        for row, mover, along, drawn in zip(
            self._movers, movers, lengths, rng.random(len(movers)), strict=True
        ):
            share = drawn if mover.phase is None else mover.phase
            row[:] = share * along[-1], mover.speed if mover.times is None else 1, mover.radius, mover.height

    def __len__(self) -> int:
        return len(self._movers)

    def capsules(self, seconds: ArrayLike) -> Array:
        """Return (M, 5) rows of centre, radius and axis length at a time in `seconds`, or (K, M, 5) for K
        times.
        """
        times = np.array(seconds, float)
        rows = _capsules(self._points, self._lengths, self._firsts, self._movers, times.ravel())
        return rows.reshape(*times.shape, len(self), 5)


@kernel
def _capsules(points: Array, lengths: Array, firsts: Array, movers: Array, times: Array) -> Array:
    """Interpolate each mover's position at each time.

    The round trips lie end to end in `points` and `lengths`, and begin at the indices `firsts`. Each row of
    `movers` has the distance done at time 0, the speed, the radius and the height.
    """
    rows = np.empty((len(times), len(movers), 5))
    for when in range(len(times)):
        for mover in range(len(movers)):
            row, before, after = rows[when, mover], firsts[mover], firsts[mover + 1] - 1
            along = (movers[mover, 0] + movers[mover, 1] * times[when]) % (lengths[after] or 1.0)
            while after - before > 1:
                middle = (before + after) // 2
                before, after = (middle, after) if lengths[middle] <= along else (before, middle)
            leg = lengths[after] - lengths[before]
            for axis in range(3):
                slope = (points[after, axis] - points[before, axis]) / leg if leg else 0.0
                row[axis] = slope * (along - lengths[before]) + points[before, axis]
            row[RADIUS], row[HEIGHT] = movers[mover, 2], movers[mover, 3]
    return rows


def gaps(points: Array, capsules: Array) -> Array:
    """Return the distances from (..., 3) `points` to (..., M, 5) `capsules`, as (..., M), negative inside."""
    offsets = points[..., None, :] - capsules[..., :RADIUS]
    beyond = np.maximum(np.abs(offsets[..., 2]) - capsules[..., HEIGHT] / 2, 0)
    return np.sqrt(offsets[..., 0] ** 2 + offsets[..., 1] ** 2 + beyond**2) - capsules[..., RADIUS]
