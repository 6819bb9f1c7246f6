"""What the player, the video and the figures all show in the same way: a flight's events, and the colours."""

from typing import NamedTuple

import numpy as np
from PIL import Image

from simharness.core.arrays import Array
from simharness.metrics.motion import NEAR_MISS_M
from simharness.results.folder import Run
from simharness.results.replay.file import Replay
from simharness.tasks.replay_log import NO_DATA, NO_HIT

COLOURS = {
    "world": "#cfd2d7",
    "map": "#5f9a94",
    "route": "#1a8a2e",
    "corridor": "#00a0c6",
    "trajectory": "#111111",
    "flown": "#e8401c",
    "movers": "#8e44ad",
    "look": "#0072b2",
    "emergency stop": "#e69f00",
    "near miss": "#cc79a7",
    "failure": "#b3001b",
}
DRAWING_COLOURS = "#0047ab", "#c2185b", "#8a6d00", "#5e35b1", "#00695c", "#6d4c41", "#ef6c00", "#455a64"
MAP_RAMP = np.array([[205, 228, 214], [120, 178, 166], [52, 104, 128]])  # over RAMP_M up to the cut
WORLD_RAMP = np.array([[243, 243, 241], [228, 229, 231], [196, 199, 205]])
RAMP_M = 2.5
SHADES = 0.72, 0.86, 1.0  # of the faces across X, Y and Z
HEADROOM_M = 0.4  # above the vehicle, everything is cut away
STOREY_M = 2.5
MAP_IN_FRONT = 2.5  # cells by which the map wins over the world, whose surfaces it shares
DEPTH_RAMP = np.array([[253, 231, 37], [94, 201, 98], [33, 145, 140], [59, 82, 139], [48, 28, 84]])


class Event(NamedTuple):
    time: float
    kind: str
    """A key of `COLOURS`."""
    text: str


def radius(run: Run) -> float:
    return float(run.setting("vehicle.radius", 0.2))


def failure_point(run: Run) -> Array | None:
    """Where a flight failed, or else where one that failed ended."""
    return run.flight[failure_row(run), 1:4] if len(run.flight) and run.status != "success" else None


def failure_row(run: Run) -> int:
    """The row of `run.flight` at which it failed, or the last row if no time of failure is known."""
    return int(
        np.searchsorted(run.flight[:-1, 0], np.inf if run.failed_at_s is None else run.failed_at_s - 1e-6)
    )


def failure_name(run: Run) -> str:
    return "contact" if run.status == "collision" else (run.cause or run.status).replace("_", " ")


def events(run: Run, replay: Replay) -> list[Event]:
    """In order of time. Near misses are those that `flight/near_misses` counts."""
    times, gaps = run.flight[:, 0], run.details["clearance"] - radius(run)
    found = [Event(time, "look", "look") for time in replay.looks]
    found += [Event(time, "emergency stop", "emergency stop") for time in replay.emergencies]
    edges = np.flatnonzero(np.diff(gaps < NEAR_MISS_M, prepend=False, append=False))
    for first, end in edges.reshape(-1, 2) if len(gaps) == len(times) else ():
        if end < len(gaps) or run.status != "collision":
            nearest = first + gaps[first:end].argmin()
            found.append(Event(times[nearest], "near miss", f"near miss, {100 * gaps[nearest]:.1f} cm"))
    if failure_point(run) is not None:
        found.append(Event(times[failure_row(run)], "failure", failure_name(run)))
    return sorted(
        (each._replace(time=float(min(each.time, times[-1]))) for each in found), key=lambda each: each.time
    )


class Drawing(NamedTuple):
    """What a navigator drew under one name."""

    name: str
    colour: str
    is_line: bool
    starts: Array
    """When each version began."""
    rows: Array
    """t, x, y, z."""

    def at(self, now: float) -> Array:
        return self.rows[self.rows[:, 0] == self.starts[self.starts <= now].max(initial=-np.inf), 1:]


def drawings(replay: Replay) -> list[Drawing]:
    starts, rows = replay.drawing_starts, replay.drawings
    kinds = zip(replay.drawing_names.tolist(), DRAWING_COLOURS, replay.drawing_is_line.tolist(), strict=False)
    return [
        Drawing(*kind, starts[starts[:, 1] == index, 0], rows[rows[:, 4] == index, :4])
        for index, kind in enumerate(kinds)
    ]


def cut_heights(run: Run) -> Array:
    """For each row of the flight: just above all of it, or above the vehicle if it changes storey."""
    heights = run.flight[:, 3]
    return HEADROOM_M + (heights if np.ptp(heights) > STOREY_M else np.full_like(heights, heights.max()))


def speeds(run: Run) -> Array:
    """At each row of the flight. At a contact it is the speed of impact, and not what the impact left."""
    found = np.linalg.norm(np.gradient(run.flight[:, 1:4], run.flight[:, 0], axis=0), axis=1)
    if run.status == "collision":
        found[-2:] = found[-3:].max()
    return found


def headings(run: Run) -> Array:
    yaw = run.details["yaw"]
    return yaw if len(yaw) == len(run.flight) else np.zeros(len(run.flight))


def capsules(run: Run) -> Array:
    """(K, M, 5): the movers' centres, radii and heights at each row of the flight."""
    count, rest = divmod(len(run.movers), len(run.flight))
    return np.empty((len(run.flight), 0, 5)) if rest else run.movers[:, 2:].reshape(len(run.flight), count, 5)


def blended(ramp: Array, shares: Array) -> Array:
    """Colours, (N, 3), that far along a ramp."""
    return np.column_stack([np.interp(shares, np.linspace(0, 1, len(ramp)), channel) for channel in ramp.T])


def depth_picture(shades: Array) -> Image.Image:
    """Yellow is near and purple far. Black met nothing, and grey says nothing."""
    palette = blended(DEPTH_RAMP, np.linspace(0, 1, 256))
    palette[NO_DATA], palette[NO_HIT] = 150, 16
    return Image.fromarray(palette.astype(np.uint8)[shades])
