import numpy as np
import pytest
import trimesh
from sim_scenes import box, world_of
from task_helpers import perform, room

from simharness import InputError, mappers
from simharness.core.state import at_rest
from simharness.sim.config import SensorConfig
from simharness.sim.env import QuadrotorEnv
from simharness.sim.presets import SENSORS
from simharness.sim.sensor import Moment, Sensor
from simharness.tasks.ghosts import Ghosts
from simharness.worlds import Mover, World, load_world
from simharness.worlds.movers import Traffic, gaps

FLOOR = box([-30, -30, -0.2], [30, 30, 0])


def traffic(*movers):
    return Traffic(movers, np.random.default_rng(0))


def with_movers(world, *movers):
    return World(
        world.name, world.vertices, world.faces, world.bounds, world.start, world.goal, movers=movers
    )


def test_a_mover_turns_back_at_an_open_end_and_goes_round_a_loop():
    corner = [[0, 0, 1], [2, 0, 1], [2, 1, 1]]
    places = traffic(Mover(corner, 0.5, 0.3), Mover([*corner, [0, 1, 1], corner[0]], 0.5, 0.2, 1.0))
    found = places.capsules([0, 5, 9, 12])
    assert np.allclose(found[:, 0, :2], [[0, 0], [2, 0.5], [1.5, 0], [0, 0]])
    assert np.allclose(found[2, 1], [0.5, 1, 1, 0.2, 1.0])


@pytest.mark.parametrize("sensor", ["depth", "lidar"])
def test_a_capsule_looks_like_its_mesh(sensor):
    movers = (
        Mover([[2.5, 0.4, 1.1]], 0, 0.3, 1.2),
        Mover([[1.5, -0.6, 1.9]], 0, 0.25),
        Mover([[0.5, 0, 2.2]], 0, 0.3, 0.5),
    )
    shapes = [
        trimesh.creation.capsule(m.height, m.radius, [96, 96]).apply_translation(m.path[0]) for m in movers
    ]
    meshed, state = trimesh.util.concatenate([FLOOR, *shapes]), at_rest([0, 0, 1], 0.1)
    frames = [
        Sensor(mesh.vertices, mesh.faces, SENSORS[sensor]).capture(Moment(0, state, state), listed, 0)
        for mesh, listed in ((FLOOR, traffic(*movers)), (meshed, traffic()), (FLOOR, traffic()))
    ]
    drawn, expected, empty = (np.minimum(frame.image, 99) for frame in frames)
    shows = np.abs(expected - empty) > 0.01
    assert shows.sum() > 500 and np.mean(np.abs(drawn - expected)[shows] < 0.005) > 0.98
    assert np.mean(np.abs(drawn - expected)[~shows] < 0.005) > 0.999
    assert np.abs(frames[0].exact.world_points[:, 2]).max() < 1e-4  # the floor alone is there to be scored


@pytest.mark.parametrize(("miss", "hits"), [(0.49, True), (0.52, False)])
@pytest.mark.parametrize("over", [False, True])
def test_a_hovering_vehicle_is_hit_when_the_gap_closes(miss, hits, over):
    y, z = (0, 1 + 0.6 + miss) if over else (miss, 1.3)
    world = with_movers(world_of(FLOOR), Mover([[-3, y, z], [3, y, z]], 1.5, 0.3, 1.2))
    env = QuadrotorEnv(world, observe_depth=False, action_hz=120)
    env.reset(seed=0)
    while env.time < 3 and not (info := env.step(np.zeros(4))[-1])["collided"]:
        pass
    assert info["collided"] == hits
    if hits:
        assert env.time == pytest.approx((3 - np.sqrt(0.5**2 - miss**2)) / 1.5, abs=0.02)
    env.close()


def test_a_mover_that_is_not_solid_is_seen_where_it_is_and_passes_through():
    env = QuadrotorEnv(with_movers(world_of(FLOOR), Mover([[3, 0, 1], [-3, 0, 1]], 2, 0.3)), action_hz=10)
    env.solid_movers = False
    env.reset(seed=0)
    steps = [env.step(np.zeros(4)) for _ in range(20)]
    assert steps[4][0]["depth"][120, 160] == pytest.approx(1.7, abs=0.01) and not steps[-1][-1]["collided"]


def test_the_seed_decides_where_a_drawn_mover_begins():
    drawn = (Mover([[0, 0, 1], [4, 0, 1]], 1, 0.3, phase=None),)
    places = [Traffic(drawn, np.random.default_rng(seed % 50)).capsules(0)[0, 0] for seed in range(51)]
    assert places[0] == places[50] and np.ptp(places) > 3.5


@pytest.mark.parametrize("name", ["warehouse", "garage"])
def test_drawn_movers_cross_the_route_and_keep_out_of_walls_and_ends(name):
    world = load_world(name, movers=6, mover_speed=1.0)
    capsules = Traffic(world.movers, np.random.default_rng(0)).capsules(np.arange(0, 45, 0.05))
    axes = capsules[..., None, :3] + np.linspace(-0.5, 0.5, 13)[:, None] * capsules[..., None, 4:] * [0, 0, 1]
    clearance = world.field.distance(axes.reshape(-1, 3)).reshape(axes.shape[:3]) - capsules[..., 3:4]
    assert clearance.min() > 0
    assert min(gaps(end, capsules).min() for end in (world.start, world.goal)) > 1.3
    speeds = np.linalg.norm(np.diff(capsules[..., :3], axis=0), axis=2).max(axis=0) / 0.05
    assert (speeds <= 1 + 1e-9).all() and (speeds >= 0.5).all()
    assert {mover.height for mover in world.movers} == {0, 1.2}
    truth = mappers.create("truth", vertices=world.vertices, faces=world.faces)
    flown = perform(load_world(name), mapper=lambda: truth).flight[::6, 1:4]
    assert (gaps(flown[:, None], capsules[::2]).min(axis=(0, 1)) < 0.5).all()


def test_a_world_file_lists_its_own(tmp_path):
    FLOOR.export(tmp_path / "floor.stl")
    head = (
        "meshes: floor.stl\nstart: [0, 0, 1]\ngoal: [9, 0, 1]\nbounds: [[-1, -5, 0], [10, 5, 3]]\nmovers:\n"
    )
    (tmp_path / "w.yaml").write_text(head + "- {path: [[4, -2, 1], [4, 2, 1]], speed: 1, radius: 0.3}")
    world = load_world(tmp_path / "w.yaml", movers=1)
    assert len(world.movers) == 2 and np.allclose(traffic(world.movers[0]).capsules(3), [[4, 1, 1, 0.3, 0]])
    for entry, hint in (
        ("{path: [[4, 2, 1]], speed: 1}", "radius"),
        ("{path: [[4, 2, 1]], speed: -1, radius: 1}", "speed"),
        ("{path: [[4, 2, 1]], speed: yes, radius: 1}", "speed must be a number"),
        ("{path: [[4, 2, 1], [1.0e+300, 2, 1]], speed: 1, radius: 1}", "of the origin"),
    ):
        (tmp_path / "w.yaml").write_text(f"{head}- {entry}")
        with pytest.raises(InputError, match=hint):
            load_world(tmp_path / "w.yaml")


def test_clearance_counts_a_mover_and_a_collision_names_it():
    empty = room(start=[1.2, 5, 1.4], goal=[8.8, 5, 1.4])
    truth = mappers.create("truth", vertices=empty.vertices, faces=empty.faces)
    flown = perform(empty, mapper=lambda: truth).flight
    middle = flown[len(flown) // 2, 1:4]
    grazed = perform(with_movers(empty, Mover([np.add(middle, [0, 0, 0.53])], 0, 0.3)), mapper=lambda: truth)
    assert grazed.status == "success" and grazed.metrics["flight/near_misses"] == 1
    assert grazed.metrics["flight/min_clearance_m"] == pytest.approx(0.23, abs=0.005)
    assert np.array_equal(grazed.movers[:, 0], grazed.flight[:, 0])
    struck = perform(with_movers(empty, Mover([middle], 0, 0.3)), mapper=lambda: truth)
    assert struck.status == "collision" and "a mover" in struck.message
    assert struck.metrics["flight/near_misses"] == 0


class Forgetful:
    """Holds the hits of its last `frames` frames."""

    def __init__(self, frames):
        self.frames, self.clouds = frames, []

    def integrate(self, scan):
        self.clouds = [*self.clouds, scan.world_points][-self.frames :]

    def distance(self, points):
        cloud = np.concatenate([[[99.0, 0, 0]], *self.clouds])
        cloud = cloud[np.abs(cloud[:, 0] - 3) < 0.5]
        return np.linalg.norm(points[:, None] - cloud, axis=2).min(axis=1, initial=9)


def test_a_map_that_remembers_longer_has_ghosts_for_that_much_longer():
    world = with_movers(world_of(FLOOR), Mover([[3, -2, 1], [3, 30, 1]], 1.0, 0.3))
    sensor, state = (
        Sensor(FLOOR.vertices, FLOOR.faces, SensorConfig(width=100, height=60)),
        at_rest([0, 0, 1], 0),
    )
    frames = [
        sensor.capture(Moment(tick, state, state), traffic(*world.movers), 0) for tick in range(0, 1200, 12)
    ]

    def ghost_s(mapper):
        ghosts = Ghosts(world, mapper)
        for frame in frames:
            ghosts.watch(frame)
            mapper.integrate(frame.scan)
        return ghosts.metrics()["map/ghost_s"]

    instant, short, long = (ghost_s(Forgetful(frames)) for frames in (1, 10, 30))
    assert instant == 0 and 0.4 < short < 1 and long - short == pytest.approx(2, abs=0.01)
    assert ghost_s(mappers.create("nearest")) > 5 > 1 > ghost_s(mappers.create("octomap"))
