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
    """Nothing is worked out for a topic that nobody takes."""

    def __init__(self) -> None:
        self.field: Field | None = None
        self._centre: Array | None = None
        self._surface: Array | None = None
        self._motion: Motion | None = None
        self._mapped_at = -math.inf

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        """The map is the worker's, so it is read here, between two of its frames."""
        yield
        centre, is_due = self._centre, time.monotonic() - self._mapped_at > MAP_PERIOD_S
        if stage == "frame" and is_due and centre is not None and self.field is not None:
            self._surface, self._mapped_at = surface_near(self.field, centre), time.monotonic()

    def committed(self, motion: Motion, tick: int) -> None:
        self._motion = motion

    def messages(
        self, head: ros.Fields, position: Array, connected: Collection[str], map_pose: Array
    ) -> Iterator[Message]:
        """What is new since the last call. `map_pose`, 4×4, takes the map to the frame of `position`."""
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
    """The centres of the 0.2 m cells that the field's surface passes through, (N, 3)."""
    size, spans = COARSEST_M, np.round(AROUND_M / COARSEST_M).astype(int)
    cells = (np.indices(2 * spans).reshape(3, -1).T - spans + np.round(centre / size) + 0.5) * size
    corners = np.array(list(itertools.product((-0.5, 0.5), repeat=3)))
    for _ in range(HALVINGS):
        cells, size = cells[np.abs(field.distance(cells)) < 0.87 * size], size / 2
        cells = (cells[:, None] + corners * size).reshape(-1, 3)
    return cells[np.abs(field.distance(cells)) <= 0.6 * size]
