"""replay.npz, which holds what a replay shows beyond the flight and the moving obstacles.

Surfaces are stored as voxels, which a browser and NumPy can both draw without a graphics card.
"""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.core.field import Field
from simharness.core.paths import atomic_path
from simharness.core.seen import SeenSpace
from simharness.mappers import load_map, load_seen
from simharness.mappers.storage import reading
from simharness.navigation.log import Log
from simharness.results.figures.scene import MARGIN_M
from simharness.results.folder import FORMAT, Run
from simharness.tasks.both_cores import in_halves
from simharness.tasks.map_history import FINEST_M, cell_size
from simharness.tasks.mapping import learns
from simharness.tasks.outcome import Outcome
from simharness.tasks.replay_log import ReplayLog
from simharness.worlds.world import World

FILE = "replay.npz"
MAX_PLANS, LAST_PLANS = 300, 100
MAX_POINTS = 30  # kept of a plan's trajectory or corridor, and twice as many of its route
MAX_DRAWN = 100_000  # points of a navigator's own drawings, in all
AROUND_FLIGHT_M = np.array([6.0, 6.0, 3.0])
OVERHEAD_M = 1.5  # what lies higher above the flight is left out
MAP_KINDS = ("map", "final map", "sensor hits")

MAX_WORLD_CELLS, MAX_CELLS = 200_000, 110_000  # the second is a map's; both keep report.html under 15 MB
MAP_BAND = 0.7  # a grid measures to the centres of its cells, and its walls must not look holed
COARSEST = 4  # the side, in cells, of the largest blocks that are ruled out whole
_CORNERS = np.indices((2, 2, 2)).reshape(3, -1).T
_BESIDE = np.vstack([np.eye(3), -np.eye(3)])


def _rows(*shape: int, dtype: Any = float) -> Callable[[], Array]:
    return lambda: np.empty((0, *shape), dtype)


@dataclass
class Replay:
    """The content of replay.npz. Lengths are in metres, and times in seconds on the flight's clock.

    The voxel with the indices `i` is centred on `i × size`. A plan is the rows that share a time, and it
    holds until the next.
    """

    targets: Array = field(default_factory=_rows(3))
    """The via points and then the goal, (N, 3)."""
    world_size: float = FINEST_M
    world_cells: Array = field(default_factory=_rows(3, dtype=np.int64))
    """The indices of the voxels on the true surface, (N, 3), whose side is `world_size`."""
    map_kind: int = 0
    """An index into `MAP_KINDS`."""
    map_size: float = FINEST_M
    map_cells: Array = field(default_factory=_rows(3, dtype=np.int64))
    """The indices of the voxels on the mapped surface, (N, 3), whose side is `map_size`."""
    map_spans: Array = field(default_factory=_rows(2))
    """From when until when each of those voxels was in the map, (N, 2)."""
    frame_times: Array = field(default_factory=_rows())
    frames: Array = field(default_factory=_rows(1, 1, dtype=np.uint8))
    """The depth images at the `frame_times`, as 8-bit shades, (F, H, W)."""
    routes: Array = field(default_factory=_rows(4))
    """The planner's paths, as rows of t, x, y, z."""
    trajectories: Array = field(default_factory=_rows(4))
    """The planned trajectories, as rows of t, x, y, z."""
    corridors: Array = field(default_factory=_rows(5))
    """The corridors, as rows of t, x, y, z, r, at the times of `trajectories`."""
    looks: Array = field(default_factory=_rows())
    """The times of the yaw scans."""
    emergencies: Array = field(default_factory=_rows())
    """The times of the emergency stops."""
    drawings: Array = field(default_factory=_rows(5))
    """What the navigator drew, as rows of t, x, y, z and an index into `drawing_names`. The rows of one
    drawing share the time and the index.
    """
    drawing_starts: Array = field(default_factory=_rows(2))
    """The time and the index of each drawing. A drawing without rows clears the one before it."""
    drawing_names: Array = field(default_factory=_rows(dtype="<U64"))
    drawing_is_line: Array = field(default_factory=_rows(dtype=bool))


def write_replay(run: Run, outcome: Outcome, world: World) -> None:
    """Write replay.npz into the folder of a `run` that flew, from its `outcome` and the true `world`."""
    box, size = world.bounds + MARGIN_M, cell_size(world.bounds)
    box[1, 2] = min(box[1, 2], run.flight[:, 3].max() + OVERHEAD_M)
    replay = _logged(outcome.replay, run.failed_at_s) if outcome.replay else from_flight(run)
    if outcome.mapper is not None and not (outcome.replay and learns(outcome.mapper)):  # whole from the start
        _hold_map(replay, *map_cells(outcome.mapper, None if outcome.replay else outcome.seen, box, size))
    _add_drawings(replay, outcome.log)
    replay.targets = world.route[1:]
    replay.world_size, replay.world_cells = surface_cells(partial(in_halves, world.distance), box, size)
    with atomic_path(run.folder / FILE) as draft:
        np.savez_compressed(draft, format=FORMAT, **vars(replay))


def read_replay(run: Run) -> Replay:
    """Read the replay of a `run` that flew.

    A run from an older version or with `figures=false` has no replay.npz, and gives what its other files
    hold.

    Raises:
        InputError: If a file is damaged, or has a format that this version does not read.
    """
    if (run.folder / FILE).is_file():
        return _read(run.folder / FILE)
    replay, flown = from_flight(run), run.flight[:, 1:4]
    if (path := run.folder / "map.npz").is_file():
        seen, box = (
            load_seen(path),
            np.stack([flown.min(axis=0) - AROUND_FLIGHT_M, flown.max(axis=0) + AROUND_FLIGHT_M]),
        )
        _hold_map(replay, *map_cells(load_map(path), seen, box, cell_size(box)))
        replay.map_kind = MAP_KINDS.index(
            "map" if run.setting("task.name") in ("plan", "map") else "final map"
        )
    return replay


def from_flight(run: Run) -> Replay:
    """Make a replay in which the whole flight of a `run` is one plan."""
    most = MAX_PLANS * MAX_POINTS // 10
    route, reference, balls = (
        _timed([(0.0, rows)], rows.shape[1], most)
        for rows in (run.details["path"], run.flight[:, 4:7], run.corridor)
    )
    return Replay(routes=route, trajectories=reference, corridors=balls)


def _hold_map(replay: Replay, size: float, cells: Array) -> None:
    """Show these cells as the map from the start of the flight to its end."""
    replay.map_size, replay.map_cells, replay.map_spans = size, cells, np.tile([0, np.inf], (len(cells), 1))


def _logged(log: ReplayLog, failed_at_s: float | None = None) -> Replay:
    log.catch_up()
    motions = _thinned(log.motions)
    replay = Replay(
        map_kind=MAP_KINDS.index("sensor hits" if log.history.mapper is None else "map"),
        routes=_timed(_thinned(log.routes), 3, 2 * MAX_POINTS),
        trajectories=_timed([(time, motion.rows[:, :3]) for time, motion in motions], 3),
        corridors=_timed([(time, motion.corridor) for time, motion in motions], 4),
        looks=np.array(log.looks, float),
        emergencies=np.array(log.emergencies, float),
    )
    replay.map_size, replay.map_cells, replay.map_spans = merged(log.history.size, *log.history.spans())
    if frames := log.frames_around(failed_at_s):
        replay.frame_times, replay.frames = (np.array(column) for column in zip(*frames, strict=True))
    return replay


def _add_drawings(replay: Replay, log: Log) -> None:
    kept = [
        (t, rows, index) for index, each in enumerate(log.drawings.values()) for t, rows in _thinned(each)
    ]
    if kept:
        share = min(MAX_DRAWN / max(sum(len(rows) for _, rows, _ in kept), 1), 1)
        replay.drawings = np.reshape(
            [
                [t, *point, index]
                for t, rows, index in kept
                for point in _spread(rows, max(int(share * len(rows)), 2))
            ],
            (-1, 5),
        )
        replay.drawing_starts = np.array([[t, index] for t, _, index in kept], float)
        replay.drawing_names = np.array([name for name, _ in log.drawings], "<U64")
        replay.drawing_is_line = np.array([is_line for _, is_line in log.drawings])


def _thinned(plans: list[Any]) -> list[Any]:
    """Keep at most `MAX_PLANS` plans. The last ones, which explain a failure, are all kept."""
    return _spread(plans[:-LAST_PLANS], MAX_PLANS - LAST_PLANS) + plans[-LAST_PLANS:]


def _spread(items: Any, most: int) -> list[Any]:
    """Take at most `most` items, evenly spread, with the first and the last among them."""
    return [
        items[index] for index in np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)
    ]


def _timed(plans: list[tuple[float, Array]], width: int, most: int = MAX_POINTS) -> Array:
    """Stack the plans' points as rows that begin with the plan's time.

    Of plans that share a time only the last is kept, since one that is replaced before it begins was never
    flown.
    """
    rows: list[list[float]] = []
    for time, points in plans:
        while rows and rows[-1][0] >= time:
            rows.pop()
        rows += [[time, *point] for point in _spread(points, most)]
    return np.reshape(rows, (-1, width + 1))


def _read(path: Path) -> Replay:
    replay = Replay()
    with reading(path) as arrays:
        if (version := int(arrays["format"])) != FORMAT:
            raise InputError(f"it has format {version} and this version reads {FORMAT}; upgrade simharness")
        for name in (each.name for each in fields(Replay)):
            if name.startswith("drawing") and "drawings" not in arrays:  # older files have none
                continue
            blank, stored = np.asarray(getattr(replay, name)), arrays[name]
            is_shaped = stored.ndim == blank.ndim and (
                name == "frames" or stored.shape[1:] == blank.shape[1:]
            )
            if (
                not is_shaped
                or stored.dtype != blank.dtype
                or not (name in ("map_spans", "drawing_names") or np.isfinite(stored).all())
            ):
                raise InputError(f"it is damaged: {name} has the wrong shape or values")
            setattr(replay, name, stored if stored.ndim else stored.item())
        is_paired = len(replay.map_cells) == len(replay.map_spans) and len(replay.frames) == len(
            replay.frame_times
        )
        if (
            not is_paired
            or len(replay.drawing_names) != len(replay.drawing_is_line)
            or replay.map_kind not in range(len(MAP_KINDS))
            or min(replay.map_size, replay.world_size) <= 0
        ):
            raise InputError("it is damaged: its arrays do not agree")
    return replay


def surface_cells(
    distance: Callable[[Array], Array],
    box: Array,
    size: float,
    band: float = 0.52,
    most: int = MAX_WORLD_CELLS,
) -> tuple[float, Array]:
    """Find the voxels on the surface of a distance field, enlarging them until they are few enough.

    Args:
        distance: Gives the signed distances at (N, 3) points, in metres.
        box: The lowest and highest corners of the space to search, (2, 3).
        size: The least side of a voxel, in metres.
        band: A voxel is on the surface if its centre is within this many sides of it.
        most: The most voxels to return.

    Returns:
        The side that was used, and the voxels' indices, (N, 3).
    """
    size = max(size, float(np.cbrt(np.ptp(box, axis=0).prod() / 2e7)))
    while True:
        low, high = np.rint(box / size).astype(np.int64)
        side = COARSEST
        cells = low + side * np.indices((high - low) // side + 1).reshape(3, -1).T
        while side > 1:
            cells = cells[np.abs(distance((cells + (side - 1) / 2) * size)) < 0.9 * side * size]
            side //= 2
            cells = (cells[:, None] + side * _CORNERS).reshape(-1, 3)
        cells = cells[(cells <= high).all(axis=1)]
        cells = cells[np.abs(distance(cells * size)) < band * size]
        if len(cells) <= most:
            return size, cells
        size *= 1.02 * np.sqrt(len(cells) / most)


def map_cells(mapper: Field, seen: SeenSpace | None, box: Array, size: float) -> tuple[float, Array]:
    """Find the voxels on the surface of a finished map, without what it guesses of space that was never seen.

    Args:
        mapper: The map.
        seen: The space that the sensor saw. With None, all that the map knows is kept.
        box: The lowest and highest corners of the space to search, (2, 3).
        size: The least side of a voxel, in metres.

    Returns:
        The side that was used, and the voxels' indices, (N, 3).
    """
    size, cells = surface_cells(mapper.distance, box, size, MAP_BAND, MAX_CELLS)
    is_known = mapper.knows(mapper.distance(cells * size))
    if seen is not None:
        is_known &= np.any([seen.contains((cells + step) * size) for step in _BESIDE], axis=0)
    return size, cells[is_known]


def merged(size: float, cells: Array, spans: Array) -> tuple[float, Array, Array]:
    """Coarsen a map's history until it has at most `MAX_CELLS` voxels, and return it in the same form.

    The history is (N, 3) `cells` with a side of `size` metres, and the (N, 2) `spans` of time for which each
    was in the map. A larger voxel is there from the first of its parts to the last.
    """
    factor, fine, times = 1.0, cells, spans
    while len(cells) > MAX_CELLS:
        cells, owner = np.unique(np.rint(fine / factor).astype(np.int64), axis=0, return_inverse=True)
        spans = np.tile([np.inf, -np.inf], (len(cells), 1))
        np.minimum.at(spans[:, 0], owner.ravel(), times[:, 0])
        np.maximum.at(spans[:, 1], owner.ravel(), times[:, 1])
        if len(cells) > MAX_CELLS:
            factor *= 1.3
    return size * factor, cells, spans
