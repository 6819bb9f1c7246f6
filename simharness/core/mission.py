"""What a mission asks beyond a goal: waypoints to stop at, and zones to keep out of."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simharness.core.arrays import Array, as_bounds, as_numbers, as_point, as_positive
from simharness.core.documents import checked_mapping
from simharness.core.errors import InputError

MAX_WAYPOINTS, MAX_ZONES, MAX_DWELL_S = 1_000, 100, 3600.0
LEVEL_M = 0.1  # added above and below bounds that have no height
TALL_M = 1e5  # a cylinder that gives no heights reaches this far above and below zero


@dataclass(frozen=True, eq=False)
class Waypoint:
    """A place to stop at.

    Args:
        position: (3,), in metres.
        yaw_deg: The heading to take there, anticlockwise from X.
        look_at: In place of that, a (3,) point to face.
        dwell_s: How long to stay once it has that heading.
    """

    position: Array
    yaw_deg: float | None = None
    look_at: Array | None = None
    dwell_s: float = 0.0

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {"position": as_point(self.position, name="position")}
        checked["dwell_s"] = as_positive(self.dwell_s, "dwell_s", or_zero=True)
        if checked["dwell_s"] > MAX_DWELL_S:
            raise InputError(f"dwell_s is limited to {MAX_DWELL_S:g}, not {self.dwell_s}")
        if self.yaw_deg is not None and self.look_at is not None:
            raise InputError("give yaw_deg or look_at, not both")
        if self.yaw_deg is not None:
            checked["yaw_deg"] = as_point([self.yaw_deg], 1, "yaw_deg").item()
        if self.look_at is not None:
            checked["look_at"] = as_point(self.look_at, name="look_at")
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @property
    def yaw(self) -> float | None:
        """The heading in radians. None if any will do, as for a `look_at` that is straight above or below."""
        if self.look_at is None:
            return None if self.yaw_deg is None else math.radians(self.yaw_deg)
        east, north, _ = self.look_at - self.position
        return math.atan2(north, east) if math.hypot(east, north) > 1e-6 else None


def as_flight_bounds(bounds: ArrayLike, dim: int = 3, name: str = "bounds") -> Array:
    """Return `bounds` as a (2, `dim`) box to fly in, in metres, or raise an InputError that calls it `name`.

    A 3D box of no height asks for level flight, and is widened by 0.1 m above and below.
    """
    box = as_numbers(bounds, name)
    if box.shape == (2, 3) and box[0, 2] == box[1, 2] and (box[0, :2] < box[1, :2]).all():
        box = box + LEVEL_M * np.array([[0, 0, -1], [0, 0, 1]])
    return as_bounds(box, dim, name)


def as_waypoints(listed: Any) -> tuple[Waypoint, ...]:
    """Return the waypoints that are `listed`, each a `Waypoint`, a mapping of its fields or a bare position.

    Raises:
        InputError: If one is malformed, or there are more than 1,000.
    """

    def waypoint(entry: Any) -> Waypoint:
        if not isinstance(entry, dict):
            return entry if isinstance(entry, Waypoint) else Waypoint(entry)
        fields = checked_mapping(entry, ("position", "yaw_deg", "look_at", "dwell_s"), "a waypoint")
        if "position" not in fields:
            raise InputError("it needs a position")
        return Waypoint(**fields)

    return tuple(_each(listed, "waypoints", "waypoint", MAX_WAYPOINTS, waypoint))


class KeepOut:
    """Zones that the vehicle's centre may not enter. It is false if there are none.

    Args:
        zones: A list, in metres. Each is `{"box": [lower, upper]}`, or the upright
            `{"cylinder": {"center": [x, y], "radius": r, "z": [lowest, highest]}}`. `z` may be left out.
    """

    def __init__(self, zones: Any = ()) -> None:
        rows = (
            zones.rows if isinstance(zones, KeepOut) else _each(zones, "keep_out", "zone", MAX_ZONES, _zone)
        )
        self.rows: Array = np.reshape(rows, (-1, 7))
        """(Z, 7): the centre, a radius and three half sizes. A box has no radius, and a cylinder no width."""

    @classmethod
    def of_rows(cls, rows: Array) -> "KeepOut":
        """Return the zones that have these (Z, 7) `rows`, as the attribute of that name holds them."""
        zones = cls()
        zones.rows = rows
        return zones

    def __eq__(self, other: object) -> bool:
        return isinstance(other, KeepOut) and np.array_equal(self.rows, other.rows)

    def __bool__(self) -> bool:
        return bool(len(self.rows))

    def distance(self, points: ArrayLike) -> Array:
        """Return the metres from (..., 3) `points` to the nearest zone: 0 inside, infinite if none."""
        points = np.asarray(points, float)
        least = np.full(points.shape[:-1], np.inf)
        for row in self.rows:
            beyond = np.maximum(np.abs(points - row[:3]) - row[4:], 0)
            across = np.maximum(np.hypot(beyond[..., 0], beyond[..., 1]) - row[3], 0)
            least = np.minimum(least, np.hypot(across, beyond[..., 2]))
        return least

    def outlines(self, sides: int = 32) -> list[tuple[Array, Array]]:
        """Return for each zone an anticlockwise (N, 2) polygon that holds it from above, and its two heights.

        A cylinder's polygon has so many `sides`.
        """
        angles = np.arange(sides) * math.tau / sides
        ring = np.column_stack([np.cos(angles), np.sin(angles)]) / math.cos(math.pi / sides)
        square, ends = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]), np.array([-1, 1])
        return [
            (row[:2] + (row[3] * ring if row[3] else row[4:6] * square), row[2] + row[6] * ends)
            for row in self.rows
        ]


def _zone(entry: Any) -> list[float]:
    shapes = checked_mapping(entry, ("box", "cylinder"), "a zone")
    if len(shapes) != 1:
        raise InputError("it must be one box or one cylinder")
    if "box" in shapes:
        lower, upper = as_bounds(shapes["box"], name="box")
        return [*(lower + upper) / 2, 0.0, *(upper - lower) / 2]
    fields = checked_mapping(shapes["cylinder"], ("center", "radius", "z"), "a cylinder")
    if not {"center", "radius"} <= fields.keys():
        raise InputError("a cylinder needs a center, [x, y], and a radius")
    lowest, highest = as_point(fields.get("z", [-TALL_M, TALL_M]), 2, "z")
    if lowest >= highest:
        raise InputError("z must be the lowest height and then the highest")
    centre, radius = as_point(fields["center"], 2, "center"), as_positive(fields["radius"], "radius")
    return [*centre, (lowest + highest) / 2, radius, 0.0, 0.0, (highest - lowest) / 2]


def _each(listed: Any, key: str, what: str, most: int, read: Any) -> list[Any]:
    if isinstance(listed, str) or not isinstance(listed, Sequence | np.ndarray):
        raise InputError(f"{key} must be a list, not {listed!r:.60}")
    if len(listed) > most:
        raise InputError(f"{key} has {len(listed):,} entries; the limit is {most:,}")
    found = []
    for number, entry in enumerate(listed, 1):
        try:
            found.append(read(entry))
        except InputError as error:
            raise InputError(f"{what} {number} of {key}: {error}") from error
    return found
