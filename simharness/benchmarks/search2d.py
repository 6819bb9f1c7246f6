"""A planner against A* on many pairs of points in one grid map."""

from pathlib import Path

import numpy as np
from scipy import ndimage

from simharness.benchmarks.contest import Contest, grid_planners
from simharness.benchmarks.measures import Measurement
from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.core.grid_field import GridField
from simharness.formats.geometry.movingai import read_map, read_scenarios
from simharness.launch.schema import RunConfig

SIDE_M, CELL_M, OBSTACLES = 30.0, 0.2, 45


def compare(
    config: RunConfig,
    *,
    pairs: int = 1000,
    refine: int = 1,
    map: str | None = None,
    scenarios: str | None = None,
) -> Measurement:
    """The search grid has `refine` nodes to each cell of the map.

    `map` and `scenarios` are Moving AI files, whose cells count as metres and whose agent is a point.
    """
    rng = np.random.default_rng(config.seed)
    if scenarios and not map:
        raise InputError("measure.scenarios needs the map that they are for: add measure.map=")
    field = GridField(read_map(map)) if map else GridField(clutter(rng), CELL_M)
    clearance, resolution = 0.0 if map else config.limits.clearance, field.resolution / refine
    problems = _listed(Path(scenarios), field, pairs) if scenarios else _drawn(rng, field, clearance, pairs)
    contest = Contest(config.planner["name"], field, clearance)
    contest.take_turns(grid_planners(config, resolution=resolution), problems)
    return contest.measurement(resolution_m=resolution)


def clutter(rng: np.random.Generator) -> Array:
    """Occupied cells of a square with discs and rectangles in it."""
    centres = np.moveaxis(np.indices((round(SIDE_M / CELL_M),) * 2), 0, -1) * CELL_M
    occupied = np.zeros(centres.shape[:2], bool)
    for index in range(OBSTACLES):
        offsets = centres - rng.uniform(0, SIDE_M, 2)
        if index % 2:
            occupied |= np.linalg.norm(offsets, axis=-1) < rng.uniform(0.4, 1.5)
        else:
            occupied |= (np.abs(offsets) < rng.uniform(0.3, 2.0, 2)).all(axis=-1)
    return occupied


def _drawn(rng: np.random.Generator, field: GridField, clearance: float, pairs: int) -> Array:
    free = ~field.occupied
    if clearance:
        free[free] = field.distance(np.argwhere(free) * field.resolution) > clearance
    return drawn_pairs(rng, free, field.resolution, clearance, pairs)[0]


def drawn_pairs(
    rng: np.random.Generator, free: Array, cell: float, clearance: float, pairs: int
) -> tuple[Array, int]:
    """Distinct starts and goals in the largest connected free region, (pairs, 2, dim); and its size."""
    regions, _ = ndimage.label(free)
    cells = np.argwhere(free & (regions == np.bincount(regions[free], minlength=1).argmax()))
    if len(cells) < 2:
        raise InputError(f"the map has no two connected cells with {clearance:g} m of clearance")
    return cell * np.array([cells[rng.choice(len(cells), 2, replace=False)] for _ in range(pairs)]), len(
        cells
    )


def _listed(path: Path, field: GridField, pairs: int) -> Array:
    """At most `pairs` of a file's problems, evenly spread: it lists them from short to long."""
    listed = [(each.start, each.goal) for each in read_scenarios(path) if each.start != each.goal]
    shape = field.occupied.shape
    if not listed or any(
        len(end) != len(shape) or np.greater_equal(end, shape).any() for p in listed for end in p
    ):
        raise InputError(f"{path}: its scenarios are not for a map of {' × '.join(map(str, shape))} cells")
    return np.array(listed, float)[np.unique(np.linspace(0, len(listed) - 1, pairs).astype(int))]
