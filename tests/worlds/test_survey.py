from itertools import pairwise

import numpy as np
import pytest
import trimesh
from world_helpers import box, two_room_world

from simharness import InfeasibleError, InputError
from simharness.trajectory import Trajectory
from simharness.worlds import World, load_world, survey, tour
from simharness.worlds.lattice import Lattice, clearance_between
from simharness.worlds.survey import survey_legs
from simharness.worlds.waypoints import covering_waypoints


@pytest.fixture(autouse=True)
def surveys(tmp_path, monkeypatch):
    """An empty survey cache, which leaves the compiled kernels where they are."""
    monkeypatch.setattr("simharness.worlds.cache.cache_dir", tmp_path.joinpath)
    return tmp_path / "surveys"


@pytest.fixture(autouse=True)
def short_annealing(monkeypatch, request):
    """Enough for small worlds. The garage is surveyed as users get it."""
    if "garage" not in request.node.name:
        monkeypatch.setattr(tour, "STEPS", 3000)


def checked_flight(world, legs):
    """Positions and velocities at 50 Hz, once the legs are seen to form a safe, closed tour."""
    ends = [world.start, *(leg(t) for leg in legs for t in (0.0, leg.duration)), world.start]
    np.testing.assert_allclose(ends[0::2], ends[1::2], rtol=0, atol=1e-6)
    assert max(np.abs(leg([0, leg.duration], 1)).max() for leg in legs) < 1e-6
    flight = Trajectory.join(legs)
    times = np.arange(0, flight.duration, 0.02)
    positions, velocities = flight(times), flight(times, 1)
    assert world.field.distance(positions).min() >= 0.35 - 1e-3
    assert (positions >= world.bounds[0] - 1e-6).all() and (positions <= world.bounds[1] + 1e-6).all()
    assert np.linalg.norm(velocities, axis=1).max() <= 4.04
    assert np.linalg.norm(flight(times, 2), axis=1).max() <= 6.06
    return positions, velocities


def share_seen(world, positions, velocities, targets):
    """By a level 87° × 71°, 8 m camera that faces along the velocity, with trimesh casting the rays."""
    mesh, seen = trimesh.Trimesh(world.vertices, world.faces, process=False), np.zeros(len(targets), bool)
    for position, (vx, vy, _) in zip(positions[::10], velocities[::10], strict=True):
        rays, speed = targets - position, max(np.hypot(vx, vy), 1e-9)
        ahead, aside = rays[:, :2] @ [vx, vy] / speed, rays[:, :2] @ [-vy, vx] / speed
        framed = (ahead < 8) & (np.abs(aside) < 0.949 * ahead) & (np.abs(rays[:, 2]) < 0.713 * ahead)
        new = np.flatnonzero(framed & ~seen)
        if len(new):
            seen[new] = True
            hits, ray, _ = mesh.ray.intersects_location([position] * len(new), rays[new], multiple_hits=False)
            seen[new[ray]] = np.linalg.norm(hits.reshape(-1, 3) - position, axis=1) > np.linalg.norm(
                rays[new[ray]], axis=1
            )
    return seen.mean()


def free_points(world, low, high):
    points = np.random.default_rng(0).uniform(low, high, (1000, 3))
    return points[world.field.distance(points) > 0.35]


def passes(positions, point):
    return np.linalg.norm(positions - point, axis=1).min() < 0.05


def test_the_survey_sees_the_room_that_the_route_never_enters():
    world = two_room_world(via=[[3, 6, 1]], door=1.0)
    positions, velocities = checked_flight(world, survey_legs(world, 0.35, 4, 6))
    assert passes(positions, world.goal) and passes(positions, world.via[0])
    assert share_seen(world, positions, velocities, free_points(world, [8, 0, 0], [16, 8, 3])) > 0.97


@pytest.mark.slow
def test_the_garage_survey_sees_both_levels_and_all_around_the_goal():
    world = load_world("garage")
    positions, velocities = checked_flight(world, survey_legs(world, 0.35, 4, 6))
    assert share_seen(world, positions, velocities, free_points(world, *world.bounds)) > 0.95
    assert (
        share_seen(world, positions, velocities, free_points(world, world.goal - 0.6, world.goal + 0.6)) == 1
    )


def test_real_corridors_are_surveyed(data):
    world = load_world(data / "meshes/mpl_levine.stl", start=[0.75, 3, 1.2], goal=[10.25, 24, 1.2])
    positions, velocities = checked_flight(world, survey_legs(world, 0.35, 4, 6))
    for corridor in ([[0, 0, 0], [1.5, 27, 2.4]], [[9.5, 0, 0], [11, 27, 2.4]]):
        assert share_seen(world, positions, velocities, free_points(world, *corridor)) > 0.99


def test_another_route_keeps_most_of_the_tour():
    first, second = (covering_waypoints(two_room_world(goal=goal), 0.35) for goal in ([6, 2, 1], [14, 7, 2]))
    kept = {tuple(point) for point in first} & {tuple(point) for point in second}
    assert len(kept) > 0.5 * len(np.unique(first, axis=0))


def test_stated_waypoints_are_flown_in_order_far_from_the_origin():
    world = two_room_world((512_700, 5_403_500, 300), survey=[[14, 2, 1], [14, 2, 1], [12, 7, 2], [3, 6, 1]])
    positions, _ = checked_flight(world, survey_legs(world, 0.35, 4, 6))
    assert all(passes(positions, point) for point in world.survey)
    visits = [np.argmax(np.linalg.norm(positions - point, axis=1) < 0.05) for point in world.survey]
    assert all(earlier <= later for earlier, later in pairwise(visits))


def test_a_stated_waypoint_in_a_wall_is_refused():
    with pytest.raises(InputError, match=r"survey point \[8,2,1\] cannot be reached"):
        survey_legs(two_room_world(survey=[[8, 2, 1]]), 0.35, 4, 6)


def test_a_blocked_start_has_no_survey_and_an_unreachable_goal_is_left_out():
    assert survey_legs(two_room_world(start=[0.1, 2, 1]), 0.35, 4, 6) == []
    world = two_room_world(door=0.5, goal=[14, 2, 1])
    positions, _ = checked_flight(world, survey_legs(world, 0.35, 4, 6))
    assert positions[:, 0].max() < 8


def test_a_cupboard_can_be_surveyed():
    world = World(
        "cupboard", *box([0, 0, 0], [1, 1, 1.5]), [[0, 0, 0], [1, 1, 1.5]], [0.5] * 3, [0.5, 0.5, 1]
    )
    positions, _ = checked_flight(world, survey_legs(world, 0.35, 4, 6))
    assert passes(positions, world.goal)


def test_infeasible_legs_are_split_down_to_straight_lines(monkeypatch):
    def refuse(*arguments):
        raise InfeasibleError("refused")

    monkeypatch.setattr(survey.trajectory, "optimize_route", refuse)
    world = two_room_world(survey=[[14, 2, 1], [12, 7, 2]])
    positions, _ = checked_flight(world, survey_legs(world, 0.35, 4, 6))
    assert all(passes(positions, point) for point in world.survey)


def test_the_cache_is_used_keyed_by_content_and_survives_damage(surveys, monkeypatch):
    world = two_room_world(survey=[[14, 2, 1]])
    expected = Trajectory.join(survey_legs(world, 0.35, 4, 6)).coefficients
    (cached,) = surveys.iterdir()
    cached.write_bytes(cached.read_bytes()[:100])
    np.testing.assert_array_equal(Trajectory.join(survey_legs(world, 0.35, 4, 6)).coefficients, expected)
    survey_legs(world, 0.35, 2, 6)
    survey_legs(two_room_world(door=1.6, survey=[[14, 2, 1]]), 0.35, 4, 6)
    assert len(list(surveys.iterdir())) == 3
    monkeypatch.delattr(survey, "planners")  # so that the survey cannot be routed again
    np.testing.assert_array_equal(Trajectory.join(survey_legs(world, 0.35, 4, 6)).coefficients, expected)


def test_the_bound_between_two_nodes_never_overstates_the_clearance():
    obstacles = np.random.default_rng(0).uniform([-1, -1], [2, 1], (5000, 2))  # around the segment 0 to 1
    true = np.hypot(obstacles[:, 0] - obstacles[:, 0].clip(0, 1), obstacles[:, 1])
    bound = clearance_between(
        np.linalg.norm(obstacles, axis=1), np.linalg.norm(obstacles - [1, 0], axis=1), 1.0
    )
    np.testing.assert_allclose(bound, true, atol=1e-6)  # tight when one point is the nearest to both ends


@pytest.mark.parametrize(("door", "joined"), [(0.65, False), (0.9, True)])
def test_the_lattice_passes_only_doors_that_the_vehicle_fits(door, joined):
    world = two_room_world(door=door)
    lattice = Lattice(world.field, np.array([[-10, -10, 0], [26, 18, 3.0]]), 0.35)
    one, other = (lattice.regions[lattice.node_near(np.array([x, 2, 1.5]))] for x in (4, 12))
    assert (one == other) == joined
