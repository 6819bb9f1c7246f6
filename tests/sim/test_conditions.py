from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from sim_scenes import box, disturbed, world_of

from simharness.core.airframe import default_airframe
from simharness.core.state import at_rest
from simharness.metrics.motion import ride_metrics
from simharness.sim.config import GRAVITY, Disturbances, SensorConfig
from simharness.sim.env import QuadrotorEnv
from simharness.sim.pilot import Pilot
from simharness.sim.presets import SENSORS, VEHICLES, under
from simharness.sim.sensor import Moment, Sensor
from simharness.sim.vehicle import nominal_model
from simharness.worlds.movers import Traffic

OPEN = world_of(box([-99, -99, -60.2], [99, 99, -60]))
WALL = box([4, -40, -1], [5, 40, 3])


def frame_of(config, mesh=WALL, position=(0, 0, 1), tick=0):
    state, nobody = at_rest(position, 0), Traffic((), np.random.default_rng(0))
    return Sensor(mesh.vertices, mesh.faces, config).capture(Moment(tick, state, state), nobody, 7)


def elevations(scan):
    rays = np.concatenate([scan.world_points, scan.world_misses]) - scan.origin
    return np.degrees(np.arcsin(rays[:, 2] / np.linalg.norm(rays, axis=1)))


def test_the_mid360_sees_from_7_degrees_below_to_52_above_with_2_cm_of_noise():
    frame = frame_of(SENSORS["mid360"])
    assert frame.image.size * 10 == 200_000
    assert [elevations(frame.scan).min(), elevations(frame.scan).max()] == pytest.approx([-7, 52], abs=0.6)
    true = frame_of(replace(SENSORS["mid360"], range_noise=0)).image
    assert np.std(frame.image[true < 30] - true[true < 30]) == pytest.approx(0.02, rel=0.05)


def test_a_tilted_camera_looks_up_and_its_scan_still_lands_on_the_wall():
    scan = frame_of(SensorConfig(width=41, height=31, tilt=20)).scan
    assert np.allclose(scan.pose[:3, 2], [np.cos(np.radians(20)), 0, np.sin(np.radians(20))])
    assert np.allclose(scan.world_points[:, 0], 4, atol=1e-4)


def test_the_d435_returns_nothing_for_sky_and_for_patches_that_stay_on_the_wall():
    frame = frame_of(SENSORS["d435"])
    assert len(frame.exact.misses) > 5_000 and not len(frame.scan.misses)
    patchy, large = SensorConfig(blank_patches=0.2), box([7, -40, -40], [8, 40, 40])
    cubes = []
    for position, tick in (((0, 0, 1), 0), ((0.3, 0.2, 1.1), 40)):
        frame = frame_of(patchy, large, position, tick)
        blank = np.isnan(frame.image).ravel()
        assert blank.mean() == pytest.approx(0.2, abs=0.05)
        cells = np.floor(frame.exact.world_points / 0.5 + 0.37)
        cubes.append([set(map(tuple, cells[side])) for side in (blank, ~blank)])
    assert len(cubes[0][0] & cubes[1][0]) > 50 and len(cubes[0][0] & cubes[1][1]) < 3


def test_a_late_frame_is_the_earlier_one_with_its_own_pose():
    env = QuadrotorEnv(
        world_of(WALL), sensor={"width": 16, "height": 12, "latency_s": 0.1}, observe_depth=False
    )
    env.reset(seed=0)
    places = []
    for _ in range(20):
        env.step([1, 0, 0, 0])
        places.append(env.state[:3])
    frame = env.sense()
    assert frame.time == pytest.approx(env.time - 0.1) and np.allclose(frame.scan.origin, places[-4])
    assert np.allclose(frame.scan.world_points[:, 0], 4, atol=1e-4)
    env.close()


@pytest.mark.parametrize(
    ("action_type", "hover", "climb"),
    [
        ("rotors", [-1 / 3] * 4, [0.5] * 4),
        ("thrust_torque", [-1 / 3, 0, 0, 0], [0.5, 0, 0, 0]),
    ],
)
def test_a_late_command_is_the_same_command_later(action_type, hover, climb):
    def height(latency_s, waiting):
        late = {"control_latency_s": latency_s}
        env = QuadrotorEnv(
            OPEN, action_type=action_type, action_hz=120, observe_depth=False, disturbances=late
        )
        env.reset(seed=0)
        for action in [hover] * waiting + [climb] * (40 - waiting):
            env.step(action)
        return env.state[2] - 1

    assert height(0.05, 4) == height(0, 10) > 0.1


def test_a_late_controller_obeys_a_setpoint_that_much_later():
    hover, higher = ([0, 0, z, *np.zeros(11)] for z in (1, 2))
    for latency_s, steps in (0, 0), (0.05, 6):
        with Pilot(OPEN, disturbances=Disturbances(control_latency_s=latency_s)) as pilot:
            assert np.argmax(pilot.fly([hover] * 3 + [higher] * 12)[:, 2] > 1 + 1e-7) == 4 + steps
        env = QuadrotorEnv(
            OPEN, action_hz=120, disturbances={"control_latency_s": latency_s}, observe_depth=False
        )
        env.reset(seed=0)
        heights = np.array([env.step([0, 0, step >= 3, 0])[0]["state"][2] for step in range(15)])
        assert np.argmax(heights > 1 + 1e-7) == 3 + steps


@pytest.mark.parametrize(
    ("key", "part"),
    [("mass", "mass"), ("thrust", "max_thrust"), ("inertia", "inertia"), ("drag", "drag")],
)
def test_each_error_of_the_model_fills_its_range_and_touches_nothing_else(key, part):
    true, wrong = default_airframe(), Disturbances(**{f"{key}_error": 0.2})
    nominal = [nominal_model(true, wrong, np.random.default_rng(seed)) for seed in range(200)]
    for name in ("mass", "max_thrust", "inertia", "drag"):
        errors = np.array([getattr(each, name) for each in nominal]) / getattr(true, name) - 1
        assert [errors.min(), errors.max()] == pytest.approx(np.array([-0.2, 0.2]) * (name == part), abs=0.01)


def test_gusts_keep_changing():
    """With no control, the vehicle's acceleration is its drag, and so tells the wind."""
    env = QuadrotorEnv(OPEN, action_type="rotors", observe_depth=False, disturbances={"gust": 1.5})
    env.reset(seed=0)
    speeds = np.array([env.step([-1 / 3] * 4)[0]["state"][7:9] for _ in range(300)])
    winds = np.diff(speeds, axis=0) * 30 / 0.3 + speeds[1:]
    assert np.diff(winds, axis=0).std() == pytest.approx(1.5 * np.sqrt(2 / 30 / 2), rel=0.25)


def test_the_estimate_s_noise_is_correlated_over_half_a_second():
    errors = disturbed(Disturbances(position_noise=0.01), 0, [at_rest([0, 0, 0], 0)] * 2000)[1][:, :3]
    assert np.diff(errors, axis=0).std() == pytest.approx(0.01 * np.sqrt(2 / 120 / 0.5), rel=0.05)


def test_quadratic_drag_gives_the_terminal_speed():
    env = QuadrotorEnv(OPEN, action_type="rotors", observe_depth=False, disturbances={"body_drag": 0.2})
    env.reset(seed=0)
    for _ in range(90):
        env.step(-np.ones(4))
    assert env.state[9] == pytest.approx(-np.sqrt(GRAVITY / 0.4), rel=0.005)


def test_a_wrong_model_sags_by_its_error_over_the_gain():
    for seed in range(3):
        with Pilot(OPEN, disturbances=Disturbances(mass_error=0.1, thrust_error=0.1), seed=seed) as pilot:
            true, nominal = pilot.env.airframe, pilot.env.nominal_airframe
            heights = pilot.fly(np.tile([0, 0, 1, *np.zeros(11)], (900, 1)))[:, 2] - 1
        surplus = nominal.mass / true.mass * true.max_thrust / nominal.max_thrust - 1
        assert nominal.mass != true.mass and abs(nominal.mass / true.mass - 1) <= 0.1
        # The position gain is 25 /s²; the integral takes a little off the peak, and in the end all of it.
        assert heights[np.abs(heights).argmax()] == pytest.approx(0.78 * surplus * GRAVITY / 25, rel=0.2)
        assert abs(heights[-1]) < 1e-3


def test_the_field_estimate_drifts_by_about_one_percent_and_has_the_stated_noise():
    field, finals = under("field", SensorConfig(), Disturbances())[1], []
    for seed in range(60):
        estimates = disturbed(field, seed, [at_rest([x, 0, 0], 0) for x in range(81)])[1]
        finals.append(np.linalg.norm(estimates[-1, :3] - [80, 0, 0]) / 80)
    assert np.mean(finals) == pytest.approx(0.01, abs=0.002)
    tilted = np.array([0, 0, 0, 0.6, 0, 0, 0.8, 0, 0, 0, 0, 0, 0])
    states = np.array([disturbed(field, seed, [tilted])[1][0] for seed in range(400)])
    turns = (Rotation.from_quat(tilted[3:7]).inv() * Rotation.from_quat(states[:, 3:7])).as_rotvec()
    spreads = [np.std(part, axis=0) for part in (states[:, :3], states[:, 7:10], turns)]
    assert np.allclose(spreads, [[0.01], [0.03], [0.005]], rtol=0.15)


@pytest.mark.parametrize("vehicle", VEHICLES)
def test_every_vehicle_follows_a_circle_in_the_field(vehicle):
    angles = 2 * np.log(np.cosh(np.arange(1200) / 240))  # up to 1 rad/s
    places = np.column_stack([3 * np.sin(angles), 3 - 3 * np.cos(angles), np.ones(len(angles))])
    rows = [places]
    for _ in range(3):
        rows.append(np.gradient(rows[-1], 1 / 120, axis=0))
    disturbances = replace(under("field", SensorConfig(), Disturbances())[1], drift_rate=0, yaw_drift=0)
    with Pilot(OPEN, vehicle=VEHICLES[vehicle], disturbances=disturbances) as pilot:
        flown = pilot.fly(np.hstack([*rows, np.zeros((len(angles), 2))]))
    assert 0.01 < np.sqrt(((flown - places) ** 2).sum(axis=1).mean()) < 0.15


def test_gymnasium_takes_conditions_and_keeps_what_is_named():
    env = gym.make(
        "simharness/Forest-v0", world=OPEN, conditions="field", vehicle="racer", sensor={"dropout": 0}
    )
    sensor = env.unwrapped.sensor_config
    assert (sensor.noise, sensor.dropout, sensor.latency_s, env.unwrapped.airframe.mass) == (
        0.002,
        0,
        0.05,
        0.75,
    )
    first, again, other = (env.reset(seed=seed)[0]["state"] for seed in (1, 1, 2))
    assert np.array_equal(first, again) and not np.array_equal(first, other)
    env.close()


def test_the_ride_s_metrics_against_a_cubic():
    times = np.arange(121) / 120
    flight = np.zeros((121, 13))
    flight[:, 0], flight[:, 1], flight[:, 4] = times, times**3, times**3
    flight[:, 5:7] = 0.3, 0.04
    believed, gaps = flight[:, 1:4] + [0, 0.3, 0], np.ones(121)
    gaps[[10, 11, 12, 50, 120]], gaps[80] = 0.049, 0.051
    expected = {
        "control_rmse_m": 0.04,
        "drift_m": 0.3,
        "goal_error_m": 2,
        "straight_m": 5**0.5,
        "path_m": 1,
        "rms_jerk": 6,
        "near_misses": 3,
    }
    found = ride_metrics(flight, believed, gaps, np.array([1, 0, 2]), collided=False)
    assert found == pytest.approx({f"flight/{name}": value for name, value in expected.items()})
    assert ride_metrics(flight, believed, gaps, np.zeros(3), collided=True)["flight/near_misses"] == 2
