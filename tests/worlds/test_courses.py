import numpy as np
import pytest

from simharness import InputError
from simharness.planners.bubblestar import BubbleStar
from simharness.results.scorecard import read_protocol
from simharness.worlds.courses import LEVELS, OPENINGS_M, TRACKS, Course, way_among_movers
from simharness.worlds.difficulty import bounded_field, shortest_length
from simharness.worlds.generators.shapes import Shapes
from simharness.worlds.lattice import subdivided
from simharness.worlds.movers import Traffic
from simharness.worlds.world import World

FROZEN = read_protocol()["flights"]
CLEARANCES = {("tight", 7): 0.28, ("tight", 8): 0.24}


def check(course):
    """It is the frozen world, and a way that keeps the clearance leads through it."""
    world, clearance = course.world(), CLEARANCES.get(course[:2], 0.35)
    assert world.digest == FROZEN[course.name]["world"]
    plan = BubbleStar(resolution=0.04 if course.track == "tight" else 0.1).plan(
        bounded_field(world), world.start, world.goal, clearance
    )
    assert plan.status == "success"
    assert world.distance(subdivided(plan.path, 0.02)).min() > clearance - 1e-3
    length = np.linalg.norm(np.diff(plan.path, axis=0), axis=1).sum()
    assert (
        np.linalg.norm(world.goal - world.start) - 0.01 <= FROZEN[course.name]["shortest_m"] <= length + 0.01
    )


@pytest.mark.parametrize(("track", "level"), [("sites", 2), ("tight", 8), ("moving", 8), ("speed", 1)])
def test_a_course_is_as_frozen_and_has_a_way_through(track, level):
    check(Course(track, level, 1002))


@pytest.mark.slow
@pytest.mark.parametrize("track", TRACKS)
def test_every_scored_course_is_as_frozen_and_has_a_way_through(track):
    for level in range(1, LEVELS + 1):
        for layout in range(1001, 1006):
            check(Course(track, level, layout))


def test_no_two_scored_flights_share_a_world():
    assert len({flight["world"] for flight in FROZEN.values()}) == len(FROZEN) == 200


@pytest.mark.parametrize("layout", range(1001, 1006))
def test_a_gentle_flight_passes_the_densest_traffic(layout):
    course = Course("moving", LEVELS, layout)
    world, (times, places) = course.world(), way_among_movers(course)
    assert np.allclose(places[[0, -1]], world.route) and times[-1] < 12
    velocity = np.gradient(places[::10], times[::10], axis=0)
    assert np.linalg.norm(velocity, axis=1).max() < 4
    assert np.linalg.norm(np.gradient(velocity, times[::10], axis=0), axis=1).max() < 6
    capsules = Traffic(world.movers, np.random.default_rng()).capsules(times)
    nearest = np.clip(
        places[:, None, 2], *(capsules[..., 2] + side * capsules[..., 4] for side in (-0.5, 0.5))
    )
    apart = np.hypot(
        np.linalg.norm(places[:, None, :2] - capsules[..., :2], axis=2), places[:, None, 2] - nearest
    )
    assert (apart - capsules[..., 3]).min() > 0.35 and world.distance(places).min() > 0.35


@pytest.mark.parametrize("level", [5, 8])
def test_the_openings_are_the_only_way_through_the_rooms(level):
    world, half = Course("tight", level, 1).world(), min(OPENINGS_M[level - 1]) / 2
    plan = BubbleStar().plan(bounded_field(world), world.start, world.goal, half + 0.02)
    assert plan.status == "no_path"


def test_the_shortest_length_is_that_of_a_string_round_a_pillar():
    shapes = Shapes()
    shapes.tube([(0, 0, -5), (0, 0, 5)], 1.0, sides=200)
    world = World("pillar", *shapes.mesh(), [[-5, -4, 0], [5, 4, 2]], [-4, 0, 1], [4, 0, 1])
    reach = 1.2
    exact = 2 * np.sqrt(4**2 - reach**2) + reach * (np.pi - 2 * np.arccos(reach / 4))
    assert shortest_length(world, 0.2) == pytest.approx(exact, rel=0.005)


def test_a_world_s_hash_ignores_rounding_and_notices_a_millimetre():
    world = Course("moving", 2, 1).world()

    def changed(**changes):
        return World(**{key: value for key, value in vars(world).items() if key != "field"} | changes).digest

    assert changed(vertices=world.vertices + 1e-12) == world.digest
    others = [
        changed(vertices=world.vertices + 1e-3),
        changed(goal=world.goal + 1e-3),
        changed(movers=world.movers[1:]),
    ]
    assert world.digest not in others


@pytest.mark.parametrize(
    ("course", "words"),
    [(("forst", 1, 1), "did you mean 'forest'"), (("tight", 9, 1), "1 to 8"), (("tight", 1, -1), "0 up")],
)
def test_a_course_that_does_not_exist_is_refused(course, words):
    with pytest.raises(InputError, match=words):
        Course(*course).world()
