import gc
import subprocess
import sys

import numpy as np
import pytest
import trimesh
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation
from sim_scenes import box, clutter, world_of

from simharness.core.airframe import mix
from simharness.core.state import at_rest
from simharness.sim.config import GRAVITY, VehicleConfig
from simharness.sim.physics import Physics
from simharness.sim.vehicle import load_airframe

CALM = np.zeros(3)
FAR_AWAY = box([500, 500, 500], [501, 501, 501])


def physics_in(mesh, position, velocity=(0, 0, 0), only_bullet=False, **vehicle):
    world = world_of(mesh)
    tree = None if only_bullet else world.field.tree
    physics = Physics(world.vertices, world.faces, VehicleConfig(**vehicle), np.array(position), 0.0, tree)
    state = at_rest(position, 0)
    state[7:10] = velocity
    physics.reset(state)
    return physics


def hover(physics, seconds, wind=CALM):
    for _ in range(round(seconds * 120)):
        physics.step(np.full(4, physics.airframe.mass * GRAVITY / 4), wind)
        if physics.collided:
            break
    return physics.state


def test_nothing_damps_the_body():
    physics = physics_in(FAR_AWAY, [0, 0, 0], drag=0)
    physics.reset(np.array([0, 0, 0, 0, 0, 0, 1, 3, 0, 0, 0, 0, 2.0]))
    state = hover(physics, 1)
    np.testing.assert_allclose(state[[0, 1, 2, 7, 8, 9, 12]], [3, 0, 0, 3, 0, 0, 2], atol=1e-6)


def test_drag_pulls_towards_the_wind_in_the_rotor_plane_only():
    state = hover(physics_in(FAR_AWAY, [0, 0, 0], [3, 0, 1]), 1, np.array([0, 2.0, 0]))
    np.testing.assert_allclose(state[7:10], [3 * np.exp(-0.3), 2 * (1 - np.exp(-0.3)), 1], atol=1e-3)


def test_thrust_lags_and_is_limited():
    physics = physics_in(FAR_AWAY, [0, 0, 0])
    for _ in range(6):
        physics.step(np.array([1e3, 1e3, -5, -5]), CALM)
    left = np.exp(-0.05 / 0.03)
    np.testing.assert_allclose(physics.thrusts / (GRAVITY / 4), [3 - 2 * left] * 2 + [left] * 2)


@pytest.mark.parametrize(("mass", "radius"), [(1.0, 0.2), (2.5, 0.35)])
def test_a_tilted_spinning_body_follows_newton_and_euler(mass, radius):
    size, commands = radius / 0.2, mass * np.array([2.9, 2.5, 2.3, 2.2])
    inertia = np.array([0.005, 0.005, 0.009]) * mass * size**2
    arms = size * 0.09 * np.array([[1, 1, 0], [-1, 1, 0], [-1, -1, 0], [1, -1, 0]])

    def slope(t, state):
        attitude, velocity, rates = Rotation.from_quat(state[3:7]), state[7:10], state[10:]
        thrusts = commands + (mass * GRAVITY / 4 - commands) * np.exp(-t / 0.03)
        torque = thrusts @ np.cross(arms, [0, 0, 1]) + [0, 0, 0.02 * size * thrusts @ [1, -1, 1, -1]]
        specific = [0, 0, thrusts.sum() / mass] - 0.3 * attitude.inv().apply(velocity) * [1, 1, 0]
        turning = [*(state[6] * rates + np.cross(state[3:6], rates)), -state[3:6] @ rates]
        spin_up = (torque - np.cross(rates, inertia * rates)) / inertia
        return [*velocity, *np.divide(turning, 2), *(attitude.apply(specific) - [0, 0, GRAVITY]), *spin_up]

    start = np.array([0, 0, 0, *Rotation.from_euler("xyz", [0.6, -0.4, 2]).as_quat(), 1, -2, 0.5, 0.5, -1, 3])
    physics = physics_in(FAR_AWAY, [0, 0, 0], mass=mass, radius=radius)
    physics.reset(start)
    for _ in range(36):
        physics.step(commands, CALM)
    expected = solve_ivp(slope, (0, 0.3), start, rtol=1e-8, atol=1e-10).y[:, -1]
    assert np.abs(expected[10:] - start[10:]).max() > 1
    np.testing.assert_allclose(physics.state, expected, atol=0.03)  # PyBullet integrates to first order


@pytest.mark.parametrize(("speed", "spin"), [(3, 0), (3, 20), (99, 99)])
def test_free_flight_is_pybullet_s_own_motion_through_tumbles_and_bounces(speed, spin):
    rng, room = np.random.default_rng(0), box([-9, -9, -1], [9, 9, 9]) if speed < 99 else FAR_AWAY
    ours, theirs = (physics_in(room, [0, 0, 0], only_bullet=only) for only in (False, True))
    for physics in (ours, theirs):
        physics.reset(np.array([0, 0, 0, 0, 0, 0, 1, speed, 0, -speed, spin, -spin, spin / 2], float))
    free_steps = 0
    for _ in range(100):
        commands, wind = rng.uniform(0, 7, 4), rng.normal(size=3)
        ours.step(commands, wind), theirs.step(commands, wind)
        np.testing.assert_allclose(ours.state, theirs.state, rtol=0, atol=1e-8)
        assert ours.collided == theirs.collided
        free_steps += ours.body.free_ball[3] > 0
    assert free_steps > 20 and ours.collided == (speed < 99)


def test_the_mixer_gives_up_yaw_before_tilt():
    airframe = load_airframe(VehicleConfig())
    modest = np.array([10, 0.1, -0.2, 0.03])
    np.testing.assert_allclose(airframe.to_wrench @ mix(airframe, modest), modest)
    thrusts = mix(airframe, np.array([10, 0.1, -0.2, 5]))
    np.testing.assert_allclose((airframe.to_wrench @ thrusts)[:3], modest[:3])
    assert thrusts.min() == pytest.approx(0) and thrusts.max() <= airframe.max_thrust


def test_a_large_mesh_stays_concave():
    ring = trimesh.creation.torus(2, 1, major_sections=400, minor_sections=400)
    assert len(ring.vertices) > 150_000
    through = physics_in(ring, [0, 0, -2], [0, 0, 4])
    assert hover(through, 1)[2] == pytest.approx(2) and not through.collided
    into = physics_in(ring, [2, 0, -2], [0, 0, 4])
    assert hover(into, 1)[2] == pytest.approx(-1.2, abs=0.04) and into.collided


@pytest.mark.parametrize("radius", [0.2, 0.5])
@pytest.mark.parametrize(("gap", "touches"), [(0.003, False), (-0.003, True)])
@pytest.mark.parametrize("east", [0, 5e6])
def test_contact_is_at_the_radius(radius, gap, touches, east):
    pole = box([east + 30, radius + gap, -5], [east + 30.05, 3, 5])
    physics = physics_in(pole, [east, 0, 0], [8, 0, 0], drag=0, radius=radius)
    state = hover(physics, 4)
    assert physics.collided == touches
    assert touches or np.allclose(state[7:10], [8, 0, 0])


@pytest.mark.parametrize("side", [-1, 1])
@pytest.mark.parametrize("radius", [0.03, 0.2])
def test_no_tunnelling_through_either_side_of_a_sheet(side, radius):
    sheet = trimesh.Trimesh([[0, -9, -9], [0, 9, -9], [0, 0, 9]], [[0, 1, 2]])
    for start in np.linspace(20, 20.5, 5):
        physics = physics_in(sheet, [side * start, 0, 0], [-side * 90, 0, 0], drag=0, radius=radius)
        hover(physics, 0.5)
        assert physics.collided


def test_contact_matches_the_exact_distance():
    mesh = clutter()
    points = np.random.default_rng(0).uniform([-6, -6, 0], [6, 6, 1], (300, 3))
    distances, physics = world_of(mesh).distance(points), physics_in(mesh, [0, 0, 1])
    assert 30 < (distances < 0.2).sum() < 270
    for point, distance in zip(points, distances, strict=True):
        physics.reset(at_rest(point, 0))
        assert physics.collided == (distance < 0.2) or abs(distance - 0.2) < 0.002


def test_a_mover_s_size_does_not_outlive_its_episode():
    physics = physics_in(FAR_AWAY, [0, 0, 0])
    for radius, touches in ((0.5, True), (0.29, False)):
        physics.reset(at_rest([0, 0, 0], 0), np.array([[0.5, 0, 0, radius, 0]]))
        assert physics.collided == touches


def test_importing_pybullet_prints_nothing():
    code = (
        "from simharness.sim.physics import import_pybullet as i; b = i(); b.disconnect(b.connect(b.DIRECT))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, check=True)
    assert done.stdout + done.stderr == b""


def test_a_closed_simulation_leaves_no_objects_behind():
    ball = trimesh.creation.icosphere(3, 2.0)

    def blocks_after(runs):
        for _ in range(runs):
            physics_in(ball, [0, 0, 0], only_bullet=True).close()
        gc.collect()
        return sys.getallocatedblocks()

    before = blocks_after(2)
    assert blocks_after(5) - before < len(ball.vertices)
