"""The paper's 2D figure: Bubble* and A* as published, each search timed without its corridor."""

import numpy as np

from simharness.benchmarks.contest import PAPER_OURS, PAPER_PEER, Contest, paper_planners
from simharness.benchmarks.measures import Measurement
from simharness.benchmarks.search2d import CELL_M, clutter, drawn_pairs
from simharness.core.arrays import Array
from simharness.core.grid_field import GridField
from simharness.launch.schema import RunConfig
from simharness.results.paths2d import Example

CLEAR = 1.5  # spacings: the room along the paper's "clear grid path", which Bubble* is sure to find


def compare(config: RunConfig, *, pairs: int = 1000, refine: int = 1, point: bool = True) -> Measurement:
    """The search grid has `refine` nodes to each cell of the map. A `point` needs no clearance.

    Each pair is joined by a clear grid path at the map's own resolution, so every `refine` gets the same.
    `search/clear_share` is the share of the free cells that they are drawn from.
    """
    rng = np.random.default_rng(config.seed)
    field = GridField(clutter(rng), CELL_M)
    assert field.bounds is not None
    clearance, resolution = 0.0 if point else config.limits.clearance, CELL_M / refine
    free, clear = _free_and_clear(field, clearance)
    problems, region = drawn_pairs(rng, clear, CELL_M, clearance, pairs)
    contest, contestants = Contest(PAPER_OURS, field, clearance), paper_planners(resolution)
    contest.take_turns(contestants, problems)
    result = contest.measurement(alone=True, resolution_m=resolution, clear_share=region / free.sum())
    start, goal = problems[np.linalg.norm(problems[:, 1] - problems[:, 0], axis=1).argmax()]
    plans = {name: contestants[name].plan(field, start, goal, clearance) for name in (PAPER_OURS, PAPER_PEER)}
    paths = {name: plan.path for name, plan in plans.items() if len(plan.path)}
    return result._replace(example=Example(field.occupied, field.bounds, plans[PAPER_OURS].corridor, paths))


def _free_and_clear(field: GridField, clearance: float) -> tuple[Array, Array]:
    """The cells that the vehicle fits in, and those with room to spare, from the bounds too."""
    shape = field.occupied.shape
    slack = field.distance(np.indices(shape).reshape(2, -1).T * CELL_M).reshape(shape) - clearance
    inside = np.pad(np.ones(np.subtract(shape, 2), bool), 1)
    return slack > 0, inside & (slack >= CLEAR * CELL_M - 1e-9)
