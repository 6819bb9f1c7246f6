"""A flight as a QGroundControl mission: straight legs between points on the Earth."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial import KDTree

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.formats.files import writing

STEP_M = 0.04  # between the points that are tested, along the flight and along a leg
MIN_MARGIN_M = 0.025  # how far a leg may deviate where the flight itself had no margin
NEIGHBOURS = 64
ACCEPTANCE_M = 0.1
EQUATOR_M, ECCENTRICITY_SQUARED = 6378137.0, 6.69437999014e-3  # WGS 84
WAYPOINT, LAND, TAKE_OFF, CHANGE_SPEED = 16, 21, 22, 178  # MAVLink's commands
ABOVE_HOME, NO_PLACE = 3, 2  # MAVLink's frames


class Origin(NamedTuple):
    """Where the world's (0, 0, 0) lies. X is east, Y north and Z up."""

    latitude_deg: float
    longitude_deg: float
    altitude_m: float

    @classmethod
    def parse(cls, text: str) -> "Origin":
        """Parse `text` of the form LAT,LON,ALT, in degrees and metres, or raise `InputError`."""
        try:
            origin = cls(*map(float, text.split(",")))
        except (TypeError, ValueError):
            raise InputError(f"--origin must be three numbers, LAT,LON,ALT, not {text!r:.60}") from None
        if not (abs(origin[0]) <= 89 and abs(origin[1]) <= 180 and abs(origin[2]) <= 1e4):
            raise InputError(
                f"--origin needs a latitude within ±89°, a longitude within ±180° and metres: {text}"
            )
        return origin

    def place(self, point: Array) -> list[float]:
        """Return the WGS 84 latitude and longitude, in degrees, of `point`, (3,) in the world frame."""
        (east, north, up), latitude = point, math.radians(self.latitude_deg)
        sin, cos, out = math.sin(latitude), math.cos(latitude), self.altitude_m + up
        from_axis = (_normal_radius(latitude) + out) * cos - north * sin
        along_axis = (_normal_radius(latitude) * (1 - ECCENTRICITY_SQUARED) + out) * sin + north * cos
        for _ in range(6):
            lifted = along_axis + ECCENTRICITY_SQUARED * _normal_radius(latitude) * math.sin(latitude)
            latitude = math.atan2(lifted, math.hypot(from_axis, east))
        longitude = self.longitude_deg + math.degrees(math.atan2(east, from_axis))
        return [math.degrees(latitude), math.remainder(longitude, 360)]


class Stop(NamedTuple):
    """How long the vehicle waits at a waypoint, and which way it faces there."""

    dwell_s: float = 0.0
    yaw: float | None = None
    """In radians, anticlockwise from X."""


def _normal_radius(latitude: float) -> float:
    return EQUATOR_M / math.sqrt(1 - ECCENTRICITY_SQUARED * math.sin(latitude) ** 2)


def straight_legs(flown: Array, margins: Array, stops: list[int]) -> list[int]:
    """Simplify a flight into straight legs, and return the rows at which they meet, from first to last.

    Args:
        flown: (K, 3) positions in metres.
        margins: (K,) metres by which each position could move and still keep the clearance. The legs stay
            inside the balls of these radii.
        stops: Rows that must be among those returned.
    """
    travelled = np.append(0, np.cumsum(np.linalg.norm(np.diff(flown, axis=0), axis=1)))
    ends = np.union1d(stops, [len(flown) - 1]).astype(int)
    rows = np.union1d(np.unique(travelled // STEP_M, return_index=True)[1], ends)
    points, radii = flown[rows], np.maximum(margins[rows] - STEP_M / 8, MIN_MARGIN_M)
    tree = KDTree(points)

    def is_clear(first: int, last: int) -> bool:
        count = int(math.dist(points[first], points[last]) / STEP_M) + 2
        gaps, near = tree.query(
            np.linspace(points[first], points[last], count), [*range(1, min(NEIGHBOURS, len(rows)) + 1)]
        )
        return bool((gaps <= radii[near]).any(axis=1).all())

    corners = [0]
    for end in np.searchsorted(rows, ends).tolist():
        while (here := corners[-1]) < end:
            good, bad = here + 1, end + 1
            while bad - good > 1:  # the jump doubles until a leg fails, and is then halved
                trial = min(2 * good - here, end) if bad > end else (good + bad) // 2
                good, bad = (trial, bad) if is_clear(here, trial) else (good, trial)
            corners.append(good)
    return rows[corners].tolist()


def write_plan(
    path: Path,
    points: Array,
    stops: Mapping[int, Stop],
    origin: Origin,
    home_z: float,
    speed: float,
    lands: bool,
) -> None:
    """Write a QGroundControl mission that takes off to the first point and flies through the others.

    Args:
        path: The `.plan` file.
        points: The waypoints, (N, 3) in metres in the world frame.
        stops: What the vehicle does at a waypoint, by its index in `points`.
        origin: Where the world lies on the Earth.
        home_z: The world's Z, in metres, of the home position, which lies under the first point. The
            mission's heights are above it.
        speed: The speed in m/s.
        lands: Whether the mission ends with a landing under the last point.
    """
    items: list[dict[str, Any]] = []

    def add(command: int, frame: int, *parameters: float | None) -> None:
        item = {"type": "SimpleItem", "autoContinue": True, "doJumpId": len(items) + 1}
        items.append(item | {"command": command, "frame": frame, "params": parameters})

    for index, point in enumerate(points):
        place, stop = [*origin.place(point), round(point[2] - home_z, 3)], stops.get(index, Stop())
        if not index:
            add(TAKE_OFF, ABOVE_HOME, 0, 0, 0, None, *place)
            add(CHANGE_SPEED, NO_PLACE, 1, speed, -1, 0, 0, 0, 0)
        compass = None if stop.yaw is None else round(90 - math.degrees(stop.yaw), 2) % 360
        add(WAYPOINT, ABOVE_HOME, stop.dwell_s, ACCEPTANCE_M, 0, compass, *place)
    if lands:
        add(LAND, ABOVE_HOME, 0, 0, 0, None, *place[:2], 0)
    mission: dict[str, Any] = {
        "version": 2,
        "firmwareType": 0,
        "vehicleType": 2,
        "cruiseSpeed": speed,
        "hoverSpeed": speed,
    }
    mission |= {"plannedHomePosition": [*origin.place(points[0]), origin.altitude_m + home_z], "items": items}
    plan = {"fileType": "Plan", "version": 1, "groundStation": "simharness", "mission": mission}
    plan |= {
        "geoFence": {"version": 2, "circles": [], "polygons": []},
        "rallyPoints": {"version": 2, "points": []},
    }
    with writing(path) as draft:
        draft.write_text(json.dumps(plan, indent=2) + "\n")
