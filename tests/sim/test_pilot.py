import numpy as np
import pytest
from sim_scenes import box, disturbed, world_of

from simharness import InputError
from simharness.core.state import at_rest, pose_of, yaw_of
from simharness.sim.config import Disturbances, VehicleConfig
from simharness.sim.disturbances import wind_of
from simharness.sim.pilot import CONTROL_HZ, Pilot

FLOOR = box([-20, -20, -2], [20, 20, -1])
FAST = [5.5, 3, 1], [1, 1.1, 0.9]  # peaks above 4 m/s and 6 m/s²
JERKY = [0.55, 0.3, 0.2], [3.4, 2.5, 3]  # and 30 m/s³


def swings(sizes, frequencies, yaw_rate=3.0, seconds=8):
    """Set-points along `size × sin⁴(frequency × t / 2)` from (0, 0, 1), with the heading swinging too."""
    t = np.arange(seconds * CONTROL_HZ)[:, None] / CONTROL_HZ
    parts = []
    for order in range(4):
        harmonics = [(-0.5, np.array(frequencies)), (0.125, 2 * np.array(frequencies))]
        parts.append(sizes * sum(c * w**order * np.cos(w * t + order * np.pi / 2) for c, w in harmonics))
    parts[0] += np.multiply(sizes, 0.375) + np.array([0, 0, 1])
    return np.hstack([*parts, yaw_rate * (1 - np.cos(t)), yaw_rate * np.sin(t)])


def tracking_rmse(setpoints, offset=(0, 0, 0), **options):
    setpoints = setpoints + np.r_[offset, np.zeros(11)]
    with Pilot(world_of(FLOOR, offset=offset), **options) as pilot:
        flown = pilot.fly(setpoints)
        assert pilot.time == pytest.approx(len(setpoints) / CONTROL_HZ)
        assert np.cos(pilot.yaw - setpoints[-1, 12]) > np.cos(0.15)
    return np.sqrt(((flown - setpoints[:, :3]) ** 2).sum(axis=1).mean())


def test_the_references_reach_the_limits():
    peaks = [
        np.linalg.norm(swings(*r)[:, at : at + 3], axis=1).max()
        for r, at in ((FAST, 3), (FAST, 6), (JERKY, 9))
    ]
    assert (np.array(peaks) >= [4, 6, 30]).all()


@pytest.mark.parametrize("reference", [FAST, JERKY])
def test_tracking_at_the_limits(reference):
    assert tracking_rmse(swings(*reference)) < 0.01


@pytest.mark.parametrize(
    "vehicle",
    [
        {"mass": 0.03, "radius": 0.05},
        {"mass": 15, "radius": 0.7},
        {"motor_lag_s": 0.1},
        {"motor_lag_s": 0},
        {"drag": 1},
    ],
)
def test_gains_follow_the_vehicle(vehicle):
    assert tracking_rmse(swings(*FAST, yaw_rate=1), vehicle=VehicleConfig(**vehicle)) < 0.03


def test_map_coordinates_change_nothing():
    assert tracking_rmse(swings(*FAST), [5e5, 5e6, 300]) == pytest.approx(
        tracking_rmse(swings(*FAST)), abs=1e-6
    )


def test_a_half_turn_on_the_spot_holds_position():
    with Pilot(world_of(FLOOR)) as pilot:
        flown = pilot.fly(np.tile([0, 0, 1, *[0] * 9, np.pi, 0], (240, 1)))
        assert abs(pilot.yaw) == pytest.approx(np.pi, abs=0.01)
    assert np.abs(flown - [0, 0, 1]).max() < 0.005


def test_a_far_set_point_is_reached():
    with Pilot(world_of(FLOOR)) as pilot:
        pilot.fly(np.tile([6, -2, 3] + [0] * 11, (14 * CONTROL_HZ, 1)))
        np.testing.assert_allclose([pilot.position, pilot.velocity], [[6, -2, 3], [0, 0, 0]], atol=1e-3)


def test_flight_stops_at_contact_and_passes_the_goal():
    setpoints = swings(*FAST)
    with Pilot(world_of(box([3, -9, -9], [4, 9, 9]), goal=setpoints[150, :3])) as pilot:
        flown = pilot.fly(setpoints)
        assert pilot.collided and flown[-1, 0] == pytest.approx(2.8, abs=0.04)
        assert pilot.fly(setpoints).shape == (0, 3)
        pilot.reset([0, 0, 1])
        np.testing.assert_allclose(pilot.fly(setpoints), flown, atol=1e-9)
        with pytest.raises(InputError, match="setpoints"):
            pilot.fly(np.zeros((3, 13)))


def test_wind_pushes_and_is_then_cancelled():
    with Pilot(world_of(FLOOR), disturbances=Disturbances(wind=[5, 0, 0])) as pilot:
        east = pilot.fly(np.tile([0, 0, 1] + [0] * 11, (6 * CONTROL_HZ, 1)))[:, 0]
    assert 0.02 < east.max() < 0.1 and abs(east[-1]) < 0.002


def test_gusts_have_the_stated_spread():
    gusty, still = Disturbances(wind=[1, 2, 0], gust=1.5), [at_rest([0, 0, 0], 0)] * 150
    winds = [wind_of(disturbed(gusty, seed, still)[0]) for seed in range(300)]
    assert np.std(np.subtract(winds, [1, 2, 0])) == pytest.approx(1.5, rel=0.1)


def test_drift_grows_with_the_root_of_distance():
    def after_25_m(seed, **drift):
        truths = [np.array([x, 0, 0, 0.6, 0, 0, 0.8, 1, 0, 0, 0, 0, 0]) for x in range(26)]
        return disturbed(Disturbances(**drift), seed, truths)[1][-1], truths[-1]

    assert np.std([np.subtract(*after_25_m(s, drift=0.02))[:3] for s in range(200)]) == pytest.approx(
        0.1, rel=0.1
    )
    turned = [after_25_m(seed, yaw_drift=0.02) for seed in range(400)]
    assert np.std([yaw_of(state) for state, _ in turned]) == pytest.approx(0.1, rel=0.1)
    for state, truth in turned[:5]:  # tilt and the velocity in the body frame are untouched
        np.testing.assert_allclose(pose_of(state)[2, :3], pose_of(truth)[2, :3], atol=1e-12)
        np.testing.assert_allclose(state[7:10] @ pose_of(state)[:3, :3], [1, 0, 0], atol=1e-12)


def test_the_controller_and_scans_use_the_drifted_pose():
    setpoints = swings(*FAST, yaw_rate=0)
    with Pilot(world_of(FLOOR), disturbances=Disturbances(drift=0.05, yaw_drift=0.01)) as pilot:
        pilot.fly(setpoints[:-1])
        frame = pilot.sense()
        np.testing.assert_allclose(
            [frame.scan.origin, frame.exact.origin], [pilot.estimated_position, pilot.position]
        )
        np.testing.assert_array_equal(frame.scan.depth, frame.exact.depth)
    believed, actual = (np.linalg.norm(scan.origin - setpoints[-1, :3]) for scan in (frame.scan, frame.exact))
    assert believed < 0.1 < actual
