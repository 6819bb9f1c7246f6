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
MAP_IN_FRONT = 2.5  # the map is drawn this many cells nearer than the world, whose surfaces it shares
DEPTH_RAMP = np.array([[253, 231, 37], [94, 201, 98], [33, 145, 140], [59, 82, 139], [48, 28, 84]])


class Event(NamedTuple):
    """A mark on a replay's timeline, at a `time` in seconds on the flight's clock."""

    time: float
    kind: str
    """A key of `COLOURS`."""
    text: str


def radius(run: Run) -> float:
    """Return the radius of the vehicle of a `run`, in metres."""
    return float(run.setting("vehicle.radius", 0.2))


def failure_point(run: Run) -> Array | None:
    """Return where the flight of a failed `run` went wrong, or else where it ended, (3,).

    It is None if the run succeeded or never flew.
    """
    return run.flight[failure_row(run), 1:4] if len(run.flight) and run.status != "success" else None


def failure_row(run: Run) -> int:
    """Return the row of the flight at which a `run` failed, or the last row if that is not known."""
    return int(
        np.searchsorted(run.flight[:-1, 0], np.inf if run.failed_at_s is None else run.failed_at_s - 1e-6)
    )


def failure_name(run: Run) -> str:
    """Name the failure of a `run` in a word or two, for a legend."""
    return "contact" if run.status == "collision" else (run.cause or run.status).replace("_", " ")


def events(run: Run, replay: Replay) -> list[Event]:
    """List the yaw scans, emergency stops, near misses and failure of a `run` and its `replay`.

    They come in order of time. The near misses are those that `flight/near_misses` counts.
    """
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
    """The time at which each version began, in seconds."""
    rows: Array
    """The points of all versions, as rows of the version's time and x, y, z."""

    def at(self, now: float) -> Array:
        """Return the points, (N, 3), of the version that is shown at the time `now`."""
        return self.rows[self.rows[:, 0] == self.starts[self.starts <= now].max(initial=-np.inf), 1:]


def drawings(replay: Replay) -> list[Drawing]:
    """List what the navigator drew in a `replay`, with a colour for each name."""
    starts, rows = replay.drawing_starts, replay.drawings
    kinds = zip(replay.drawing_names.tolist(), DRAWING_COLOURS, replay.drawing_is_line.tolist(), strict=False)
    return [
        Drawing(*kind, starts[starts[:, 1] == index, 0], rows[rows[:, 4] == index, :4])
        for index, kind in enumerate(kinds)
    ]


def cut_heights(run: Run) -> Array:
    """Return the height above which the scene is cut away, for each row of the flight of a `run`.

    It is just above the whole flight, or just above the vehicle if the flight changes storey.
    """
    heights = run.flight[:, 3]
    return HEADROOM_M + (heights if np.ptp(heights) > STOREY_M else np.full_like(heights, heights.max()))


def speeds(run: Run) -> Array:
    """Return the true speed in m/s at each row of the flight of a `run`.

    At a collision it is the speed of impact, and not what was left after it.
    """
    found = np.linalg.norm(np.gradient(run.flight[:, 1:4], run.flight[:, 0], axis=0), axis=1)
    if run.status == "collision":
        found[-2:] = found[-3:].max()
    return found


def headings(run: Run) -> Array:
    """Return the reference yaw in radians at each row of the flight of a `run`, or zeros if it has none."""
    yaw = run.details["yaw"]
    return yaw if len(yaw) == len(run.flight) else np.zeros(len(run.flight))


def capsules(run: Run) -> Array:
    """Return each moving obstacle's centre, radius and height at each row of a `run`'s flight, (K, M, 5)."""
    count, rest = divmod(len(run.movers), len(run.flight))
    return np.empty((len(run.flight), 0, 5)) if rest else run.movers[:, 2:].reshape(len(run.flight), count, 5)


def blended(ramp: Array, shares: Array) -> Array:
    """Return the RGB colours, (N, 3), that lie at these `shares`, from 0 to 1, along a `ramp` of colours."""
    return np.column_stack([np.interp(shares, np.linspace(0, 1, len(ramp)), channel) for channel in ramp.T])


def depth_picture(shades: Array) -> Image.Image:
    """Colour a depth image, given as 8-bit `shades`, from yellow for near to purple for far.

    A ray that hit nothing is black, and a pixel without data is grey.
    """
    palette = blended(DEPTH_RAMP, np.linspace(0, 1, 256))
    palette[NO_DATA], palette[NO_HIT] = 150, 16
    return Image.fromarray(palette.astype(np.uint8)[shades])
