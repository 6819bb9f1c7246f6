"""The shares of a site that were seen, on rooms whose answers are known."""

import math

import numpy as np
import pytest
from navigation_scenes import camera
from navigation_scenes import room as walls_of
from task_helpers import perform, room
from world_helpers import box, joined, sheet

from simharness.tasks.site_score import SiteScorer
from simharness.worlds import World
from simharness.worlds.visibility import visible

CUBE = World("cube", *box([0, -2, 0], [4, 2, 4], flipped=True), [[0, -2, 0], [4, 2, 4]], [2, 0, 2], [3, 0, 2])


def test_a_square_camera_in_the_middle_of_a_cube_sees_a_sixth_with_each_quarter_turn():
    scorer, sense = (
        SiteScorer(visible(CUBE, 0.35)),
        camera(walls_of(4, 2, 4)[1], fov_deg=90, width=96, height=96),
    )
    for turn in range(4):
        scorer.add(sense(CUBE.start, turn * math.pi / 2), float(turn))
    history, unseen = scorer.history(), scorer.unseen()
    np.testing.assert_allclose(history[::4, 1:], np.outer([1, 2, 3, 4], [1, 1]) / 6, atol=0.035)
    assert list(scorer.metrics().values()) == history[-1, 1:].tolist()
    is_level = np.abs(unseen[:, 5]) == 1  # the floor and the ceiling are what is left
    assert is_level.mean() > 0.9 and (np.sign(2 - unseen[is_level, 2]) == unseen[is_level, 5]).all()


@pytest.mark.parametrize(("door", "far_share"), [(0.0, 0.0), (1.2, 0.5)])
def test_a_room_counts_only_if_it_can_be_reached_or_looked_into(door, far_share):
    mesh = joined(box([0, 0, 0], [10, 4, 3], flipped=True), box([4.9, door, 0], [5.1, 4, 3]))
    site = visible(World("rooms", *mesh, [[0, 0, 0], [10, 4, 3]], [1, 2, 1.5], [2, 2, 1.5]), 0.35)
    for points in (site.surface, site.volume):
        assert (points[:, 0] > 5).mean() == pytest.approx(far_share, abs=0.02)
    assert len(site.volume) / 20_000 == pytest.approx(0.49 / (1 - far_share), abs=0.015)


def test_a_sheet_has_two_sides_and_a_vast_floor_counts_as_far_as_sight_goes():
    mesh = joined(sheet([-5e3, -5e3], [5e3, 5e3]), sheet([-1.5, -1.5], [1.5, 1.5], 2.0))
    site = visible(World("open", *mesh, [[-3, -3, 1], [3, 3, 3]], [2.5, 0, 2], [2.5, 1, 2]), 0.35)
    is_floor, reach = site.surface[:, 2] < 1, math.sqrt(10**2 - 1)
    floor = 36 + 4 * 6 * reach + math.pi * reach**2
    assert (site.normals[is_floor, 2] == 1).all() and abs(site.normals[~is_floor, 2].mean()) < 0.15
    assert (~is_floor).mean() == pytest.approx(18 / (18 + floor), rel=0.15)


def test_a_flight_that_maps_all_it_sees_says_how_little_that_was():
    world = room(start=[1.2, 1.5, 1.4], goal=[3.5, 1.5, 1.4])
    outcome = perform(world, "navigate")
    assert outcome.status == "success" and outcome.metrics["map/completion_ratio"] > 0.9
    assert (
        0.1 < outcome.metrics["site/surface_seen"] < 0.4 and 0.1 < outcome.metrics["site/volume_seen"] < 0.4
    )
    assert (outcome.unseen[:, 0] < 0.01).sum() > 500  # the wall behind it
