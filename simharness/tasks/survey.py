"""Flying the survey, which is the same for every mapper."""

import math
from collections.abc import Iterator

import numpy as np

from simharness.core.arrays import Array
from simharness.sim.pilot import CONTROL_HZ, Frame, Pilot
from simharness.tasks.experiment import Experiment
from simharness.tasks.flying import Flier, first_bearing, resting, sampled
from simharness.tasks.pads import vertical
from simharness.worlds.survey import survey_legs

FACING_RAD = 0.5


def survey_frames(experiment: Experiment, pilot: Pilot, go_home: bool = False) -> Iterator[Frame]:
    """Fly the survey of an `experiment` with the `pilot`, and yield each frame.

    With `go_home` the vehicle ends at its start: a survey that `task.survey_s` cuts short is flown to its end
    without frames, and it lands if it took off.
    """
    limits, stride = experiment.limits, pilot.stride
    with experiment.progress("Laying out the survey", None):
        legs = survey_legs(experiment.airborne, limits.clearance, limits.v_max, limits.a_max)
    references = [sampled(leg) for leg in legs]
    allowed = experiment.task.survey_s or math.inf
    flier = Flier(pilot, limits.yaw_rate)
    expected = (flier.full_turn_ticks + sum(map(len, references))) / CONTROL_HZ
    ground, aloft = experiment.world.start, experiment.airborne.start
    for climb in map(sampled, vertical(ground, aloft, limits.a_max)):
        flier.fly(np.vstack([climb, resting(aloft, -len(climb) % stride)]), None)
    ends_s = pilot.time + allowed
    with experiment.progress("Surveying", min(expected, allowed)) as advance:
        for _ in _steps(flier, aloft, references, stride):
            if pilot.time < ends_s:
                yield from map(pilot.sense, pilot.due())
                advance(stride / CONTROL_HZ)
            elif not go_home:
                return
    for descent in vertical(aloft, ground, limits.a_max) * go_home:
        flier.fly(sampled(descent), None)


def _steps(flier: Flier, start: Array, references: list[Array], stride: int) -> Iterator[None]:
    """Pause before each `stride` control steps: a full turn, then each leg once the camera faces it."""
    for _ in range(0, flier.full_turn_ticks, stride):
        yield
        flier.fly(resting(start, stride), flier.yaw + math.pi / 2)
    for rows in references:
        heading = first_bearing(rows)
        while abs(flier.error_to(heading)) > FACING_RAD:
            yield
            flier.fly(resting(rows[0, :3], stride), heading)
        rows = np.vstack([rows, resting(rows[-1, :3], -len(rows) % stride)])
        for step in range(0, len(rows), stride):
            yield
            flier.fly_ahead(rows, step, stride)
