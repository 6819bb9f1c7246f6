import numpy as np
from task_helpers import room

from simharness.navigation import manoeuvres
from simharness.navigation.config import Config
from simharness.navigation.evasion import DIRECTIONS
from simharness.navigation.motion import sampled
from simharness.navigation.safety import within_limits
from simharness.sim.config import Disturbances
from simharness.sim.pilot import Pilot
from simharness.sim.presets import FIELD_DISTURBANCES


def test_a_late_vehicle_with_a_wrong_model_can_follow_every_upward_swerve():
    start, limit, errors = np.array([20.0, 20, 20]), 13.7, []
    world = room(bounds=[[0, 0, 0], [60, 60, 60]], start=start)
    config = Config(bounds=world.bounds, a_emergency=limit, thrust_max=21.0)
    run_up = sampled(manoeuvres.rest_to_rest(start, start + np.array([10, 0, 0]), 3.9, 6))
    run_up = run_up[: len(run_up) // 2]
    accelerations = 0.97 * limit * DIRECTIONS[DIRECTIONS[:, 2] > 0]
    options = manoeuvres.swerves(
        run_up[-1], accelerations, np.full(len(accelerations), 0.05), limit, 2 * config.jerk(limit)
    )
    for seed in range(3):
        with Pilot(world, disturbances=Disturbances(**FIELD_DISTURBANCES), seed=seed) as pilot:
            for index in np.flatnonzero(within_limits(options.sample(5)[0], config, limit).all(axis=1)):
                rows = np.vstack([run_up[:-1], sampled(options.trajectory(index))])
                pilot.reset(start)
                pilot.fly(np.pad(rows, [(0, 0), (0, 2)]))
                errors.append(np.linalg.norm(pilot.estimates[:, :3] - rows[:, :3], axis=1).max())
    assert len(errors) >= 6 and max(errors) < 0.25
