"""The mappers' update rates on the same frames, and three studies of OREN's parts."""

from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from itertools import islice

import numpy as np

from simharness import mappers, planners, trajectory
from simharness.benchmarks.measures import Measurement
from simharness.benchmarks.measures.common import aligned, medians, survey_scans, timed, update_map, world_of
from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.core.field import Field
from simharness.core.jit import kernel
from simharness.core.memory import on_stack
from simharness.core.scan import Scan
from simharness.launch.job import build_experiment
from simharness.launch.schema import RunConfig
from simharness.mappers.liboctomap import LibOctomap
from simharness.mappers.oren.mapper import Oren
from simharness.mappers.oren.online.model import FIRST_FRAMES
from simharness.mappers.oren.online.prior import DISTANCE, GRADIENT, VALUES, interpolate
from simharness.mappers.realigned import Realigned, alignment_pose
from simharness.metrics.mapping import at_most, sdf_metrics
from simharness.navigation.airspace import Airspace
from simharness.results.figures.illustrations import Panel
from simharness.sim.pilot import CONTROL_HZ
from simharness.tasks.flying import Flier, first_bearing, sampled
from simharness.tasks.map_score import MapScorer
from simharness.tasks.survey import survey_frames
from simharness.worlds.world import World

# The allocator consolidates freed memory at the next large request. After the OctoMap library that takes
# 2 ms, which would be charged to the next mapper, so a request of this size is made between the timings.
TIDYING_BYTES = 100_000

TRAINING_SCORES = "sdf_mae_m", "f1", "f1_5cm"

# For `network`: the options under which one map is read.
READINGS: dict[str, dict[str, bool | float]] = {
    "prior": {"residual": False},
    "unsigned": {"residual": True, "sign_weight": 0.0},
    "whole": {"residual": True},
}
THIN_M = 0.12  # an obstacle is thin if a point this far behind its surface is outside it again
BESIDE_M = 0.1  # signs are scored at points scattered about the seen surface with this standard deviation
BESIDE_POINTS = 50_000
SURFACE_SCORES = "f1_5cm", "f1_2cm"

# For `interpolation`: the square that is drawn, its discs, and the gain on the gradients in each variant.
SIDE_M, PIXELS = 8.0, 240
RADII_M = 0.4, 1.0
MAX_OBSTACLES, LEAST_SPACING_M = 100, 0.05
GAINS = {"paper": 1.0, "plain": 0.0, "half": 0.5}
TITLES = {"paper": "With gradients", "plain": "Without"}


def update(config: RunConfig, *, frames: int = 300, flight: bool = False, misses: bool = True) -> Measurement:
    """Times the map updates of the chosen mapper, `octomap` and `nearest`, which take turns on the same
    frames. Their times include a distance query. They are compared with the OctoMap library, of which only
    the insertion is timed.

    Args:
        config: The run whose world, sensor and mapper are used.
        frames: The number of frames to take, from the first on.
        flight: Whether the frames come from a flight to the goal at the speed limit, in which far more of
            each frame is new. Otherwise they come from the survey.
        misses: Whether to keep the rays that hit nothing. A grid traces them to full range, which other maps
            need not do. If false, every mapper gets only the hits.
    """
    world = world_of(config)
    makers = {name: partial(mappers.create, name) for name in ("octomap", "nearest")}
    makers[config.mapper["name"]] = partial(build_experiment(config, world).make_mapper)

    def new_updaters() -> dict[str, Callable[[Scan], object]]:
        return {name: partial(update_map, make()) for name, make in makers.items()} | {
            "library": LibOctomap().insert
        }

    scans = aligned(config, world, islice((flight_scans if flight else survey_scans)(config, world), frames))
    scans = scans if misses else [hits_only(scan) for scan in scans]
    for throwaway in new_updaters().values():
        for scan in scans[:5]:
            throwaway(replace(scan))
    samples: dict[str, list[float]] = defaultdict(list)
    updates = new_updaters()
    for scan in scans:
        for name, work in updates.items():
            timed(samples[name], work, replace(scan))  # a copy, so that each back-projects the depth
            bytearray(TIDYING_BYTES)
    metrics = medians("update", samples) | {"update/frames": len(scans)}
    for name in makers:
        metrics[f"update/{name}_speedup"] = sum(samples["library"]) / sum(samples[name])
    metrics |= {f"update/{name}_hz": 1e3 * len(times) / sum(times) for name, times in samples.items()}
    return Measurement(metrics, dict(samples))


def flight_scans(config: RunConfig, world: World) -> Iterator[Scan]:
    """Yield the scans of a flight to the goal of a `world`, at the speed limit of `config`.

    Far more of each frame is new than in a survey. Raises InputError if no path is found.
    """
    limits, stride = config.limits, CONTROL_HZ // config.sensor.rate_hz
    airspace = Airspace(world.field, world.bounds, limits.clearance, None)
    plan = planners.create("bubblestar").plan(airspace, world.start, world.goal, limits.clearance)
    if plan.status != "success":
        raise InputError(f"{world.name}: there is no flight to measure: {plan.message}")
    rows = sampled(trajectory.optimize(plan.corridor, world.start, world.goal, limits.v_max, limits.a_max))
    with build_experiment(config, world).new_pilot() as pilot:
        pilot.reset(world.start, first_bearing(rows) or 0.0)
        flier = Flier(pilot, limits.yaw_rate)
        for step in range(0, len(rows), stride):
            yield pilot.sense().scan
            flier.fly_ahead(rows, step, stride)


def hits_only(scan: Scan) -> Scan:
    """Return a `scan` without its rays that hit nothing, which a grid would trace to full range."""
    if scan.depth is None:
        return Scan.from_points(scan.points, scan.pose)
    return replace(scan, depth=np.where(scan.depth == np.inf, np.float32(np.nan), scan.depth))


def training(config: RunConfig, *, frames: int = 150) -> Measurement:
    """Times OREN's compiled training against its torch model, as they take turns on the same frames, and then
    scores both maps. It needs `mapper=oren_paper`, and `threads` sets torch's threads.

    Args:
        config: The run whose world, sensor and mapper are used.
        frames: The number of frames of the survey, from the first on. The first three compile the code and
            take several training steps each, so they are not timed, and there must be more than three.

    Raises:
        InputError: For another mapper, or too few frames.
    """
    if config.mapper.get("seeded", True) or frames <= FIRST_FRAMES:
        raise InputError(f"this measurement needs mapper=oren_paper, and more than {FIRST_FRAMES} frames")
    world, samples = world_of(config), dict[str, list[float]](compiled=[], torch=[])
    experiments = {
        name: build_experiment(replace(config, mapper=config.mapper | {"backend": backend}), world)
        for name, backend in (("compiled", "auto"), ("torch", "torch"))
    }
    maps, scorer = {name: each.make_mapper() for name, each in experiments.items()}, MapScorer(world)
    with experiments["compiled"].new_pilot() as pilot:
        for frame in islice(survey_frames(experiments["compiled"], pilot), frames):
            scorer.add(frame.exact)
            for name, mapper in maps.items():
                timed(samples[name], update_map, mapper, replace(frame.scan))
    samples = {name: times[FIRST_FRAMES:] for name, times in samples.items()}
    metrics = medians("training", samples)
    metrics["training/speedup"] = sum(samples["torch"]) / sum(samples["compiled"])
    for name, mapper in maps.items():
        scores = scorer.score(mapper)
        metrics[f"training/{name}_hz"] = 1e3 * len(samples[name]) / sum(samples[name])
        metrics |= {f"training/{name}_{key}": scores[f"map/{key}"] for key in TRAINING_SCORES}
    errors = metrics["training/compiled_sdf_mae_m"], metrics["training/torch_sdf_mae_m"]
    return Measurement(metrics | {"training/disagreement": abs(errors[0] / errors[1] - 1)}, samples)


def network(config: RunConfig) -> Measurement:
    """Measures what OREN's network adds to its prior. One map of the survey is read in three ways: with the
    prior alone, with the residual, and with the signs too. Each is scored at the points on which every mapper
    is scored. It needs `mapper=oren`.

    Args:
        config: The run whose world, sensor and mapper are used.

    Raises:
        InputError: If the mapper is not a seeded OREN.
    """
    world = world_of(config)
    experiment = build_experiment(config, world)
    oren, scorer = experiment.make_mapper(), MapScorer(world)
    if not (isinstance(oren, Oren) and oren.config.seeded):
        raise InputError("this measurement needs mapper=oren, seeded")
    alignment = config.task.alignment
    mapper = Realigned(oren, alignment_pose(alignment, world.bounds.mean(axis=0))) if alignment else oren
    with experiment.new_pilot() as pilot:
        for frame in survey_frames(experiment, pilot):
            mapper.integrate(frame.scan)
            scorer.add(frame.exact)
    field_scorer, metrics = (
        _FieldScorer(world, scorer.free_points(), scorer.surface_points),
        dict[str, float](),
    )
    for name, options in READINGS.items():
        oren.model.config = replace(oren.config, **options)  # type: ignore[arg-type, union-attr]
        metrics |= {f"network/{name}_{key}": value for key, value in field_scorer.scores(mapper).items()}
        if name != "unsigned":
            surface = scorer.score(mapper)
            metrics |= {f"network/{name}_{key}": surface[f"map/{key}"] for key in SURFACE_SCORES}
    metrics["network/error_ratio"] = metrics["network/whole_mae_m"] / metrics["network/prior_mae_m"]
    return Measurement(metrics | {"network/memory_mb": oren.memory_bytes / 1e6}, {})


class _FieldScorer:
    """Scores a field's distances and gradients at points in free space, and its signs near the surface."""

    def __init__(self, world: World, free: Array, surface: Array) -> None:
        self._free, (self._true, closest) = free, world.closest(free)
        self._outward = (free - closest) / self._true[:, None]
        self._by_thin = world.field.distance(closest - THIN_M * self._outward) > 0
        surface = at_most(surface, BESIDE_POINTS)
        self._beside = surface + np.random.default_rng(0).normal(0, BESIDE_M, surface.shape)
        self._inside = world.field.distance(self._beside) < 0

    def scores(self, field: Field) -> dict[str, float]:
        distances, gradients = field.distance(self._free), field.gradient(self._free)
        usual = sdf_metrics(distances, self._true, gradients, self._outward)
        scores = {
            "mae_m": usual["map/sdf_mae_m"],
            "gradient_rad": usual["map/gradient_mae_rad"],
            "steep": float(np.mean(np.linalg.norm(gradients, axis=1) > 2)),
            "overestimate_p99_m": usual["map/overestimate_p99_m"],
            "free_called_inside": float(np.mean(distances < 0)),
            "wrong_signs": float(np.mean((field.distance(self._beside) < 0) != self._inside)),
        }
        if self._by_thin.any():
            scores["thin_mae_m"] = float(np.abs(distances - self._true)[self._by_thin].mean())
        return scores


def interpolation(config: RunConfig, *, obstacles: int = 4, spacing: float = 2.0) -> Measurement:
    """Reproduces the paper's 2D figure of interpolation. The distance field of some random discs is
    interpolated from exact values on a coarse lattice, with gradients and without. The mean error is taken
    over free space, and the largest error over the discs too.

    Args:
        config: The run whose seed places the discs.
        obstacles: The number of discs in the 8 m square, at most 100.
        spacing: The distance between the lattice's vertices in metres, at least 0.05.

    Raises:
        InputError: If an option is beyond its limit.
    """
    if obstacles > MAX_OBSTACLES or spacing < LEAST_SPACING_M:
        raise InputError(
            f"the limits are measure.obstacles={MAX_OBSTACLES} and measure.spacing={LEAST_SPACING_M}"
        )
    rng, step = np.random.default_rng(config.seed), SIDE_M / PIXELS
    discs = np.column_stack([rng.uniform(1, SIDE_M - 1, (obstacles, 2)), rng.uniform(*RADII_M, obstacles)])
    pixels, count = (np.indices((PIXELS, PIXELS)).T.reshape(-1, 2) + 0.5) * step, int(SIDE_M / spacing) + 2
    values = np.zeros((count, count, VALUES), np.float32)
    distances, gradients = _to_discs(np.indices((count, count)).transpose(1, 2, 0) * spacing, discs)
    values[..., DISTANCE], values[..., GRADIENT : GRADIENT + 2] = distances, gradients
    true = _to_discs(pixels, discs)[0].reshape(PIXELS, PIXELS)
    fields = {
        name: _interpolated(values, pixels / spacing, gain * spacing).reshape(true.shape)
        for name, gain in GAINS.items()
    }
    errors = {name: np.abs(field - true) for name, field in fields.items()}
    metrics = {f"interpolation/{name}_mae_m": float(error[true > 0].mean()) for name, error in errors.items()}
    metrics |= {f"interpolation/{name}_max_m": float(error.max()) for name, error in errors.items()}
    metrics["interpolation/error_ratio"] = (
        metrics["interpolation/paper_mae_m"] / metrics["interpolation/plain_mae_m"]
    )
    hessian = np.array([np.gradient(slope, step) for slope in np.gradient(true, step)]).transpose(2, 3, 0, 1)
    span, worst = (true.min(), true.max()), max(errors[name].max() for name in TITLES)
    panels = {"True distance (m)": Panel(true, span)}
    panels |= {f"{title} (m)": Panel(fields[name], span) for name, title in TITLES.items()}
    panels |= {
        f"Error {title.lower()} (m)": Panel(errors[name], (0, worst)) for name, title in TITLES.items()
    }
    panels["Hessian's norm (1/m)"] = Panel(np.linalg.norm(hessian, 2, axis=(2, 3)), (0, 5))
    return Measurement(metrics, {}, panels=panels)


def _to_discs(points: Array, discs: Array) -> tuple[Array, Array]:
    """Signed distances (...) and gradients (..., 2) at points (..., 2). A disc is x, y and its radius."""
    distances = np.linalg.norm(points[..., None, :] - discs[:, :2], axis=-1) - discs[:, 2]
    outward = points - discs[distances.argmin(axis=-1), :2]
    return distances.min(axis=-1), outward / np.linalg.norm(outward, axis=-1, keepdims=True)


@kernel
def _interpolated(values: Array, places: Array, reach: float) -> Array:
    """Apply the mapper's own interpolation at (N, 2) places, counted in cells. A cell is a flat octant."""
    results, corners, out = np.empty(len(places)), on_stack(8, np.int32), on_stack(4, np.float32)
    for n in range(len(places)):
        i, j = int(places[n, 0]), int(places[n, 1])
        for corner in range(8):
            corners[corner] = (i + (corner >> 2)) * len(values) + j + (corner >> 1 & 1)
        u, v = np.float32(places[n, 0] - i), np.float32(places[n, 1] - j)
        interpolate(values, corners, np.float32(reach), u, v, np.float32(0), out)
        results[n] = out[0]
    return results
