import numpy as np
from task_helpers import room

from simharness.navigation.manoeuvres import swerves
from simharness.navigation.motion import sampled
from simharness.sim.config import Disturbances
from simharness.sim.pilot import Pilot


def test_a_sharp_swerve_does_not_start_a_growing_oscillation():
    """With the attitude 25 ms late and a wrong model, a tilt loop that is linear throughout tumbles."""
    start = np.array([1.2, 1.5, 1.6])
    swerve = swerves(np.append(start, np.zeros(9)), np.array([[4.0, 4, -2]]), np.array([0.2]), 6.0, 56.0)
    rows = sampled(swerve.trajectory(0))
    setpoints = np.pad(np.vstack([rows, np.tile(rows[-1], (120, 1))]), [(0, 0), (0, 2)])
    late = Disturbances(control_latency_s=0.025, inertia_error=0.2, thrust_error=0.1)
    for seed in range(12):
        with Pilot(room(start=start), disturbances=late, seed=seed) as pilot:
            flown = pilot.fly(setpoints)
        assert not pilot.collided and np.linalg.norm(flown - setpoints[:, :3], axis=1).max() < 0.2
