"""Floor plans, actors, level flight, and the defaults of sites that are tall or mostly open."""

import numpy as np
import pytest
from format_samples import saved
from gazebo_samples import link, model, pose, world
from PIL import Image
from task_helpers import perform, room
from world_helpers import box, joined, sheet, write_obj

from simharness import InputError
from simharness.worlds import load_world
from simharness.worlds.loading import describe
from simharness.worlds.movers import Traffic

PLAN = (
    "image: {}\nresolution: 0.1\norigin: [1, 2, {}]\nnegate: {}\noccupied_thresh: 0.65\nfree_thresh: 0.25\n"
)


@pytest.mark.parametrize(("image", "negate", "yaw"), [("a.pgm", 0, 0), ("a.png", 1, np.pi / 2)])
def test_a_floor_plan_is_raised_where_map_server_puts_it(tmp_path, image, negate, yaw):
    pixels = np.full((70, 100), 205, np.uint8)  # unknown, but for a room with a pillar near its top left
    pixels[10:, :80], pixels[11:-1, 1:79], pixels[20:25, 10:15] = 0, 254, 0
    Image.fromarray(255 - pixels if negate else pixels).save(tmp_path / image)
    site = load_world(saved(tmp_path / "a.yaml", PLAN.format(image, yaw, negate)), height=4)

    def placed(*points):
        turned = np.array(points)[:, :2] @ [1, 1j] * np.exp(1j * yaw) + (1 + 2j)
        return np.column_stack([turned.real, turned.imag, np.array(points)[:, 2]])

    np.testing.assert_allclose(site.bounds, np.sort(placed([0, 0, 0], [8, 6, 4]), axis=0), atol=1e-9)
    probes = placed([2, 4.75, 2], [2, 1.1, 2], [5, 3, 0.3], [5, 3, 3.8])
    np.testing.assert_allclose(site.distance(probes), [0.5, 1, 0.3, 0.2])


def test_a_real_floor_plan_is_flown_inside_its_arena(data):
    site = load_world(data / "floorplans/turtlebot3_world.yaml", clearance=0.25, height=2)
    assert site.bounds[1, 2] == 2 and np.hypot(*np.array([site.start, site.goal])[:, :2].T).max() < 2.4


@pytest.mark.parametrize("options", [{"height": 2}, {"geometry": "visual"}])
def test_options_of_other_formats_are_refused(options):
    with pytest.raises(InputError, match="applies only to"):
        load_world("forest", **options)


@pytest.mark.parametrize(
    ("version", "loop", "late"), [("1.6", "true", [1, 5, 0.9]), ("1.9", "false", [14, 9, 0.9])]
)
def test_an_actor_keeps_to_its_script(tmp_path, version, loop, late):
    stops = ((0, "0 5"), (4, "4 5"), (6, "4 5"), (8, "4 9"))
    path = "".join(f"<waypoint><time>{t}</time>{pose(xy + ' 0 0 0 0')}</waypoint>" for t, xy in stops)
    script = f"<script><loop>{loop}</loop><trajectory id='0' type='walk'>{path}</trajectory></script>"
    actor = (
        f'<actor name="a">{pose("10 0 1 0 0 0")}<skin><filename>walk.dae</filename></skin>{script}</actor>'
    )
    text = world(model(link()), actor).replace('"1.9"', f'"{version}"')
    site = load_world(saved(tmp_path / "a.world", text), start=[2, 0, 0], goal=[-2, 0, 0])
    found = Traffic(site.movers, np.random.default_rng(0)).capsules([2, 5, 7, 9])[:, 0]
    shift = [10 * (version == "1.9"), 0, 0]  # gz-sim's waypoints are relative to the actor
    np.testing.assert_allclose(found[:3, :3] - shift, [[2, 5, 0.9], [4, 5, 0.9], [4, 7, 0.9]])
    np.testing.assert_allclose(found[3], [*late, 0.3, 1.2])


def test_an_actor_that_is_too_fast_is_left_out_with_a_note(tmp_path):
    path = "".join(f"<waypoint><time>{t}</time>{pose(f'{50 * t} 0 0 0 0 0')}</waypoint>" for t in (0, 1))
    text = world(model(link()), f"<actor name='a'><script><trajectory>{path}</trajectory></script></actor>")
    site = load_world(saved(tmp_path / "a.world", text), start=[2, 0, 0], goal=[-2, 0, 0])
    assert not site.movers and "limited to 10 m/s" in site.notes[-1]


@pytest.mark.parametrize("task", ["plan", "navigate"])
def test_bounds_of_no_height_give_level_flight(task):
    outcome = perform(room(bounds=[[0, 0, 1.4], [10, 6, 1.4]]), task)
    assert outcome.status == "success" and np.abs(outcome.flight[:, 3] - 1.4).max() <= 0.11


def test_a_hollow_tower_does_not_take_the_route_of_its_arena(tmp_path):
    walls = [
        box([x, y, 0], [x + dx, y + dy, 15])
        for x, y, dx, dy in ((0, 0, 5, 0.2), (0, 5, 5, 0.2), (0, 0, 0.2, 5), (5, 0, 0.2, 5))
    ]
    site = load_world(write_obj(tmp_path / "a.obj", joined(sheet([0, 0], [60, 40]), *walls)))
    assert np.hypot(*(site.start - site.goal)[:2]) > 40


def test_the_real_arena_is_crossed(data):
    site = load_world(data / "octomap/mbzirc_challenge3.bt")
    assert np.hypot(*(site.start - site.goal)[:2]) > 40


def test_an_upright_stairwell_is_not_told_to_turn(tmp_path):
    steps = [
        box(
            [2 * (n // 12 % 2), 0.3 * (n % 12), 0.2 * n],
            [2 * (n // 12 % 2) + 1.9, 0.3 * (n % 12 + 1), 0.2 * n + 0.2],
        )
        for n in range(48)
    ]
    landings = [box([0, 2.5 * (n % 2), 3 * n], [4, 2.5 * (n % 2) + 2.5, 3 * n + 0.2]) for n in (1, 2, 3)]
    for inside in ([*steps, box([1.9, 0, 0], [2, 3.6, 12])], landings):
        path = write_obj(tmp_path / "a.obj", joined(box([0, 0, 0], [4, 5, 12], flipped=True), *inside))
        assert "hint" not in describe(load_world(path))
