"""The map, the corridor and the trajectory, for RViz."""

import itertools
import math
import time
from collections.abc import Collection, Iterator
from contextlib import contextmanager

import numpy as np

from simharness.bridge import ros_fields as ros
from simharness.bridge.relay import Message, Topic
from simharness.core.arrays import Array
from simharness.core.field import Field
from simharness.navigation.monitor import Monitor
from simharness.navigation.motion import Motion

MAP = Topic("/navigator/map", "sensor_msgs/PointCloud2")
CORRIDOR = Topic("/navigator/corridor", "visualization_msgs/MarkerArray")
TRAJECTORY = Topic("/navigator/trajectory", "nav_msgs/Path")
TOPICS = MAP, CORRIDOR, TRAJECTORY
MAP_PERIOD_S = 1.0
AROUND_M = np.array([8.0, 8.0, 3.2])
COARSEST_M, HALVINGS = 0.8, 2
ROWS_A_POSE = 12
SPHERE, DELETE_ALL = 2, 3  # a Marker's type, and an action


class Display(Monitor):
    """A monitor of the navigator that makes messages for RViz, only for topics that have a subscriber."""

    def __init__(self) -> None:
        self.field: Field | None = None
        self._centre: Array | None = None
        self._surface: Array | None = None
        self._motion: Motion | None = None
        self._mapped_at = -math.inf

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        """Sample the map's surface after the `stage` called "frame", at most once every `MAP_PERIOD_S`.

        The map belongs to the navigator's worker, so it is read here, between two of the worker's frames.
        """
        yield
        centre, is_due = self._centre, time.monotonic() - self._mapped_at > MAP_PERIOD_S
        if stage == "frame" and is_due and centre is not None and self.field is not None:
            self._surface, self._mapped_at = surface_near(self.field, centre), time.monotonic()

    def committed(self, motion: Motion, tick: int) -> None:
        """Keep the newly committed `motion` for the next call of `messages`. `tick` is not used."""
        self._motion = motion

    def messages(
        self, head: ros.Fields, position: Array, connected: Collection[str], map_pose: Array
    ) -> Iterator[Message]:
        """Yield the map, the trajectory and the corridor, if they are new since the last call.

        Args:
            head: The header of every message.
            position: The vehicle's position, (3,) in metres, around which the map is next sampled.
            connected: The topics that have a subscriber.
            map_pose: The 4×4 transform from the map's frame to that of `position`.
        """
        rotation, shift = map_pose[:3, :3], map_pose[:3, 3]
        self._centre = (position - shift) @ rotation if MAP.name in connected else None
        if (surface := self._surface) is not None:
            self._surface = None
            yield MAP.name, ros.cloud(head, surface @ rotation.T + shift)
        motion, self._motion = self._motion, None
        if motion and TRAJECTORY.name in connected:
            places = [*motion.rows[:-1:ROWS_A_POSE, :3], motion.rows[-1, :3]]
            yield (
                TRAJECTORY.name,
                {
                    "header": head,
                    "poses": [{"header": head, "pose": ros.pose(rotation @ p + shift)} for p in places],
                },
            )
        if motion and CORRIDOR.name in connected:
            ball = {"header": head, "type": SPHERE, "color": {"g": 0.63, "b": 0.78, "a": 0.2}}
            balls = [
                ball
                | {
                    "id": index,
                    "pose": ros.pose(rotation @ centre + shift),
                    "scale": ros.vector([2 * radius] * 3),
                }
                for index, (*centre, radius) in enumerate(motion.corridor, 1)
            ]
            yield CORRIDOR.name, {"markers": [{"header": head, "action": DELETE_ALL}, *balls]}


def surface_near(field: Field, centre: Array) -> Array:
    """Return the centres, (N, 3), of the 0.2 m cells that the surface of `field` passes through.

    Only those within about `AROUND_M` of `centre`, (3,) in the map's frame, are found.
    """
    size, spans = COARSEST_M, np.round(AROUND_M / COARSEST_M).astype(int)
    cells = (np.indices(2 * spans).reshape(3, -1).T - spans + np.round(centre / size) + 0.5) * size
    corners = np.array(list(itertools.product((-0.5, 0.5), repeat=3)))
    for _ in range(HALVINGS):
        cells, size = cells[np.abs(field.distance(cells)) < 0.87 * size], size / 2
        cells = (cells[:, None] + corners * size).reshape(-1, 3)
    return cells[np.abs(field.distance(cells)) <= 0.6 * size]
