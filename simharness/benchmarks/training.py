"""OREN's compiled training against its torch model, taking turns on the same frames."""

from dataclasses import replace
from itertools import islice

from simharness.benchmarks.measures import Measurement, medians, timed, update_map, world_of
from simharness.core.errors import InputError
from simharness.launch.job import build_experiment
from simharness.launch.schema import RunConfig
from simharness.mappers.oren.online.model import FIRST_FRAMES
from simharness.tasks.map_score import MapScorer
from simharness.tasks.survey import survey_frames

SCORES = "sdf_mae_m", "f1", "f1_5cm"


def compare(config: RunConfig, *, frames: int = 150) -> Measurement:
    """Whole updates on the survey's first `frames`, and both maps' accuracy after them.

    The first frames compile, and take several steps each, so they are not timed. `threads` is torch's.
    """
    if config.mapper.get("seeded", True) or frames <= FIRST_FRAMES:
        raise InputError(f"this measurement needs mapper=oren_paper, and more than {FIRST_FRAMES} frames")
    world, samples = world_of(config), dict[str, list[float]](compiled=[], torch=[])
    experiments = {
        name: build_experiment(replace(config, mapper=config.mapper | {"backend": backend}), world)
        for name, backend in (("compiled", "auto"), ("torch", "torch"))
    }
    mappers, scorer = {name: each.make_mapper() for name, each in experiments.items()}, MapScorer(world)
    with experiments["compiled"].new_pilot() as pilot:
        for frame in islice(survey_frames(experiments["compiled"], pilot), frames):
            scorer.add(frame.exact)
            for name, mapper in mappers.items():
                timed(samples[name], update_map, mapper, replace(frame.scan))
    samples = {name: times[FIRST_FRAMES:] for name, times in samples.items()}
    metrics = medians("training", samples)
    metrics["training/speedup"] = sum(samples["torch"]) / sum(samples["compiled"])
    for name, mapper in mappers.items():
        scores = scorer.score(mapper)
        metrics[f"training/{name}_hz"] = 1e3 * len(samples[name]) / sum(samples[name])
        metrics |= {f"training/{name}_{key}": scores[f"map/{key}"] for key in SCORES}
    errors = metrics["training/compiled_sdf_mae_m"], metrics["training/torch_sdf_mae_m"]
    return Measurement(metrics | {"training/disagreement": abs(errors[0] / errors[1] - 1)}, samples)
