"""What OREN's network adds: one map, read with the prior alone, with the residual, and with the signs too."""

from dataclasses import replace

import numpy as np

from simharness.benchmarks.measures import Measurement, world_of
from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.core.field import Field
from simharness.launch.job import build_experiment
from simharness.launch.schema import RunConfig
from simharness.mappers.oren.mapper import Oren
from simharness.mappers.realigned import Realigned, alignment_pose
from simharness.metrics.mapping import at_most, sdf_metrics
from simharness.tasks.map_score import MapScorer
from simharness.tasks.survey import survey_frames
from simharness.worlds.world import World

READINGS: dict[str, dict[str, bool | float]] = {
    "prior": {"residual": False},
    "unsigned": {"residual": True, "sign_weight": 0.0},
    "whole": {"residual": True},
}
THIN_M = 0.12  # an obstacle is thin where this far behind its surface is outside again
BESIDE_M = 0.1  # signs are judged at points scattered by so much about the surface seen
BESIDE_POINTS = 50_000
SURFACE_SCORES = "f1_5cm", "f1_2cm"


def gain(config: RunConfig) -> Measurement:
    """On the survey, at the points on which every mapper is scored."""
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
    judge, metrics = _Judge(world, scorer.free_points(), scorer.surface_points), dict[str, float]()
    for name, options in READINGS.items():
        oren.model.config = replace(oren.config, **options)  # type: ignore[arg-type, union-attr]
        metrics |= {f"network/{name}_{key}": value for key, value in judge.scores(mapper).items()}
        if name != "unsigned":
            surface = scorer.score(mapper)
            metrics |= {f"network/{name}_{key}": surface[f"map/{key}"] for key in SURFACE_SCORES}
    metrics["network/error_ratio"] = metrics["network/whole_mae_m"] / metrics["network/prior_mae_m"]
    return Measurement(metrics | {"network/memory_mb": oren.memory_bytes / 1e6}, {})


class _Judge:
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
