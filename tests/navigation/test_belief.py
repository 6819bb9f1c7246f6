"""What is observed, what is assumed, and what is taken out of a scan."""

from dataclasses import replace

import numpy as np
import pytest
from navigation_scenes import BOUNDS, START, box, camera, lidar, room

from simharness import InputError, Scan, mappers
from simharness.navigation.belief import Belief
from simharness.navigation.belief.field_of_view import FieldOfView
from simharness.navigation.belief.filters import without_dust
from simharness.navigation.belief.movers import Movers
from simharness.navigation.config import Config
from simharness.navigation.monitor import Monitor
from simharness.navigation.tracking import Track

CONFIG = Config(bounds=np.array(BOUNDS, float))


def departing(scan):
    belief = Belief(CONFIG, mappers.create("octomap"), None, Monitor())
    belief.integrate(scan, 0, 0.0)
    belief.depart(START)
    belief.centre_on(START, 0.0)
    return belief


def is_free(belief, offsets):
    return (belief.airspace().to_unseen(START + np.array(offsets)) > 0.05).tolist()


def test_what_is_assumed_may_be_flown_but_is_not_observed():
    belief, ahead, overhead = departing(camera(boxes=())(START, 0.0)), [2, 0, 0], [0.3, 0, 0.4]
    assert is_free(belief, [ahead, overhead, [-2, 0, 0]]) == [True, True, False]
    assert belief.observed.contains(START + np.array([ahead, overhead])).tolist() == [True, False]


def test_a_lidar_that_leaves_out_the_sky_is_not_taken_to_be_blind_there():
    scan = lidar([box((x, x + 0.2), (-9, 9), (-9, 1.6)) for x in (-2, 5)], fov_deg=60, rows=40)(START, 0.0)
    assert is_free(departing(Scan.from_points(scan.points, scan.pose)), [[1, 0, 0.3], [0.4, 0, 0.3]]) == [
        False,
        True,
    ]


def test_space_must_have_been_looked_at_lately():
    fov, sense = FieldOfView(CONFIG), camera(boxes=())
    ahead_behind_overhead = START + np.array([[3.0, 0, 0], [-3, 0, 0], [0, 0, 3]])
    fov.add(sense(START, np.pi), 0, 0.0)
    for t in np.arange(1, 41) / 10:
        fov.add(sense(START, 0.0), 0, t)
        if t == 2:
            assert not fov.is_stale(ahead_behind_overhead, START).any()
    assert fov.is_stale(ahead_behind_overhead, START).tolist() == [False, True, False]


def test_near_a_walker_that_left_the_view_only_what_is_in_view_may_be_flown():
    belief, sense = departing(camera(boxes=())(START, np.pi / 2)), camera(boxes=())
    belief.fov.add(sense(START, 0.0), 0, 0.3)
    ahead_left_below_far_left = START + np.array([[1.5, 0, 0], [0, 1.5, 0], [0, 0, -0.8], [0, 5.5, 0]])
    walker = Track(START + np.array([1, 1.0, -0.5]), np.array([1.0, 0, 0]), 0.3, 1.2, 0.0, 0.0)
    stale = []
    for t, tracks in ((0.1, [walker]), (1.0, [walker]), (2.5, []), (4.5, [])):
        belief.movers = Movers(tracks, CONFIG, t, belief.movers)
        stale.append(belief.is_stale(ahead_left_below_far_left).tolist())
    assert stale[1] == [False, True, True, False] and stale[2][:3] == stale[1][:3]
    assert not any(stale[0] + stale[3])


def test_the_field_of_view_is_learnt_from_the_scans():
    (fov := FieldOfView(CONFIG)).add(camera(fov_deg=90)(START, 0.0), 0, 0.0)
    assert fov.limits == pytest.approx(np.arctan(0.75) * np.array([-1, 1]))


@pytest.mark.parametrize("as_points", [False, True])
def test_the_gap_between_a_level_camera_and_one_that_looks_down_is_known(as_points):
    fov, level = FieldOfView(CONFIG), camera(boxes=(), fov_deg=60)(START, 0.0)
    down = level.pose @ np.array([[1, 0, 0, 0], [0, 0, 1, 0], [0, -1, 0, 0], [0, 0, 0, 1]])
    for sensor, pose in enumerate((level.pose, down)):
        scan = replace(level, pose=pose)
        fov.add(Scan.from_points(scan.points, pose, scan.misses) if as_points else scan, sensor, 0.0)
    offsets = np.array([[3.0, 0, 0], [3, 0, -3], [0, 0, -3], [0, 0, 3]])
    assert fov.is_viewable(offsets).tolist() == [True, False, True, False]
    assert fov.faces(offsets[0], 0.1) and not fov.faces(-offsets[0], 0.1)


def with_dust(ranges, rng, share=0.01):
    is_dust = rng.random(ranges.shape) < share
    return np.where(is_dust, np.minimum(ranges, rng.uniform(0.3, 3, ranges.shape)), ranges)


def off_the_walls(points):
    inside = room()[0]
    return int((np.minimum(points - inside[0], inside[1] - points).min(axis=1) > 0.25).sum())


def test_dust_is_taken_from_an_image_and_a_clean_one_is_left_alone():
    clean, rng = camera(room()[1], width=320, height=240)(START, 0.4), np.random.default_rng(0)
    dusty = [
        Scan.from_depth(with_dust(clean.depth, rng), clean.intrinsics, clean.pose, 6.0) for _ in range(10)
    ]
    before, after = (
        sum(off_the_walls(f(scan).world_points) for scan in dusty) for f in (lambda s: s, without_dust)
    )
    assert before > 5000 and after <= 3 and without_dust(clean) is clean


def test_dust_is_taken_from_a_cloud_and_a_sparse_one_is_left_alone():
    clean = lidar(room()[1], fov_deg=60, rows=48)(START + np.array([3, 0, 0]), 0.0)
    ranges = np.linalg.norm(clean.points, axis=1, keepdims=True)
    dusty = Scan.from_points(clean.points / ranges * with_dust(ranges, np.random.default_rng(0)), clean.pose)
    assert off_the_walls(dusty.world_points) > 100 and off_the_walls(without_dust(dusty).world_points) <= 2
    sparse = lidar(room()[1], fov_deg=60, rows=12, columns=60)(START, 0.0)
    assert without_dust(sparse) is sparse


@pytest.mark.parametrize("pixels_wide", [0.4, 1.0])
@pytest.mark.parametrize("angle", [0.0, 0.1, 0.5, 0.8, 1.3])
def test_a_wire_is_kept_among_dust_even_if_it_is_thinner_than_a_pixel(pixels_wide, angle):
    rows, columns = np.indices((72, 96)) - np.array([36, 48])[:, None, None]
    on_wire = np.abs(rows * np.cos(angle) - columns * np.sin(angle)) < pixels_wide / 2
    depth = with_dust(np.where(on_wire, 1 / (0.5 + 0.002 * columns), 5.0), np.random.default_rng(1))
    kept = without_dust(Scan.from_depth(depth, [[50, 0, 48], [0, 50, 36], [0, 0, 1]], np.eye(4))).depth
    assert (kept[on_wire] < 4).mean() > 0.85 and (kept[~on_wire] < 4).sum() <= 2


def test_in_clean_air_the_lone_return_of_a_twig_is_kept():
    depth, intrinsics = np.full((72, 96), 6.0), [[50, 0, 48], [0, 50, 36], [0, 0, 1]]
    depth[:, 30:34], depth[36, 45], depth[10, 80] = 2.0, 2.1, 2.0  # a trunk, its twig, and a speck
    kept = without_dust(Scan.from_depth(depth, intrinsics, np.eye(4))).depth
    assert np.argwhere(np.isnan(kept)).tolist() == [[10, 80]]


def test_a_scan_keeps_the_name_of_its_sensor():
    assert Scan.from_points([[1, 0, 0]], np.eye(4), sensor="left").sensor == "left"
    with pytest.raises(InputError, match="sensor"):
        Scan.from_depth(np.ones((2, 2)), np.eye(3), np.eye(4), sensor=[1])
