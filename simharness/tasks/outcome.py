"""What a task gives back. It is filled in as the task goes, so a failure keeps what came before it."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from simharness.core.arrays import Array
from simharness.core.seen import SeenSpace
from simharness.mappers import Mapper
from simharness.navigation.log import Log
from simharness.trajectory import Trajectory

if TYPE_CHECKING:
    from simharness.tasks.replay_log import ReplayLog


class TaskFailedError(Exception):
    """Ends a task with a `status` other than "success", and a `message` for the user."""

    def __init__(self, status: str, message: str) -> None:
        super().__init__(message)
        self.status = status


def shown(point: Array) -> list[float]:
    """Return a `point` rounded to centimetres, for a message."""
    return point.round(2).tolist()


@dataclass
class Outcome:
    """The status, the metrics and the logs of one run. Lengths are in metres, in the world frame."""

    status: str = "error"
    message: str = ""
    cause: str | None = None
    """Why a flight failed."""
    failed_at_s: float | None = None
    metrics: dict[str, float] = field(default_factory=dict)
    traceback: str | None = None
    """Set when a mapper or planner raised."""
    mapper: Mapper | None = None
    seen: SeenSpace | None = None
    update_seconds: list[float] = field(default_factory=list)
    """The time that the mapper took for each frame."""
    survey: Array | None = None
    """Positions flown while surveying, or a recording's sensor positions: (N, 3)."""
    path: Array | None = None
    """The planner's path, (N, 3); under `navigate`, the first one."""
    corridor: Array | None = None
    """(M, 4): x, y, z, radius."""
    trajectory: Trajectory | None = None
    """The reference that was flown, from the start of `flight`."""
    flight: Array | None = None
    """(K, 13), in the columns of flight.csv."""
    flight_began_s: Array | None = None
    """When the first row of `flight` was, on the clock of the frames, (1,). A survey comes before it."""
    clearance: Array | None = None
    """Distance to the true mesh or a mover for each row of `flight`, (K,)."""
    movers: Array | None = None
    """In the columns of movers.csv."""
    yaw: Array | None = None
    """Reference yaw for each row of `flight`, (K,)."""
    state: Array | None = None
    """In the columns of state.csv."""
    site: Array | None = None
    """Rows of the time and the shares of the site's surface and volume seen by then, (K, 3)."""
    unseen: Array | None = None
    """Points of the surface that could have been seen and were not, with their normals, (N, 6)."""
    waypoints: list[dict[str, Any]] = field(default_factory=list)
    """The rows of waypoints.csv."""
    stops: Array | None = None
    """For each waypoint reached: when it was left, its dwell, and its yaw or NaN, (W, 3)."""
    keep_out: Array | None = None
    """The keep-out zones, as `KeepOut.rows`."""
    log: Log = field(default_factory=Log)
    """What the navigator logged."""
    replay: "ReplayLog | None" = None

    @property
    def built_mapper(self) -> Mapper:
        """The mapper, for a task that is known to have one."""
        assert self.mapper is not None
        return self.mapper
