"""Each method runs once as a throwaway, so that no timing includes compiling or loading it."""

from simharness.mappers import Mapper
from simharness.navigation import stages
from simharness.tasks.experiment import Experiment
from simharness.tasks.mapping import learns


def warm_mapper(experiment: Experiment) -> Mapper:
    """Warm up a throwaway mapper of the `experiment`, and return one that has learnt from no frame."""
    stages.warm_mapper(mapper := experiment.make_mapper())
    return experiment.make_mapper() if learns(mapper) else mapper


def warm_planner(experiment: Experiment) -> None:
    """Warm up a throwaway planner and trajectory optimiser of the `experiment`."""
    stages.warm_planner(experiment.make_planner(), experiment.make_optimizer())
