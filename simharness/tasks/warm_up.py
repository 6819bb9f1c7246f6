"""Each method runs once as a throwaway, so that no timing includes compiling or loading it."""

from simharness.mappers import Mapper
from simharness.navigation import stages
from simharness.tasks.experiment import Experiment
from simharness.tasks.mapping import learns


def warm_mapper(experiment: Experiment) -> Mapper:
    """A new mapper."""
    stages.warm_mapper(mapper := experiment.make_mapper())
    return experiment.make_mapper() if learns(mapper) else mapper


def warm_planner(experiment: Experiment) -> None:
    stages.warm_planner(experiment.make_planner(), experiment.make_optimizer())
