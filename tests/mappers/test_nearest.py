import numpy as np
import pytest
from scipy.spatial import KDTree

from simharness import InputError, Scan, load_map, mappers, planners

FAR_AWAY = np.array([500_000.0, 4_000_000.0, 30.0])


def scan_of(points, origin):
    pose = np.eye(4)
    pose[:3, 3] = origin
    return Scan.from_points(points, pose)


@pytest.mark.parametrize("origin", [np.zeros(3), FAR_AWAY])
def test_it_is_scipy_s_tree_of_the_first_hit_in_each_cell(origin):
    rng, mapper, hits = np.random.default_rng(0), mappers.create("nearest", resolution=0.25), []
    for count in (1, 14, 1, 40, 0, 3000, 5, 700, 9000):
        hits.append(rng.normal(0, [3, 2, 0.5], (count, 3)))
        hits[-1][::2, 2] = 1.1  # a plane, whose equal coordinates must not upset the splitting
        mapper.integrate(scan_of(hits[-1], origin))
        cloud = np.concatenate(hits)
        kept = cloud[np.unique(np.floor(cloud / 0.25), axis=0, return_index=True)[1]]
        points = rng.normal(0, 4, (300, 3))
        distances, rows = KDTree(kept).query(points)
        assert len(mapper.points) == len(kept)
        assert np.allclose(mapper.distance(points + origin), distances, atol=1e-5)
        assert np.allclose(
            mapper.gradient(points + origin), (points - kept[rows]) / distances[:, None], atol=1e-3
        )


def test_a_saved_map_answers_alike_and_goes_on(tmp_path):
    rng, mapper = np.random.default_rng(1), mappers.create("nearest")
    scan = scan_of(rng.normal(0, 2, (2000, 3)), FAR_AWAY)
    mapper.integrate(scan)
    mapper.save(tmp_path / "map.npz")
    opened, points = load_map(tmp_path), FAR_AWAY + rng.normal(0, 3, (500, 3))
    assert np.array_equal(opened.distance(points), mapper.distance(points))
    opened.integrate(scan)
    assert len(opened.points) == len(mapper.points)
    opened.integrate(scan_of([[20.0, 0, 0]], FAR_AWAY))
    assert opened.distance(FAR_AWAY + np.array([20, 0, 1]))[0] == pytest.approx(1)


def test_a_planner_goes_round_its_wall():
    wall = np.random.default_rng(0).uniform([3, -1, -1], [3.01, 1, 1], (20_000, 3))
    mapper = mappers.create("nearest")
    mapper.integrate(scan_of(wall, np.zeros(3)))
    plan = planners.create("bubblestar").plan(mapper, [0, 0, 0], [6, 0, 0], 0.35)
    assert plan.status == "success" and np.abs(plan.path[:, 1:]).max() > 1.3
    vertices, _ = mapper.mesh()
    assert np.allclose([vertices.min(axis=0), vertices.max(axis=0)], [[3, -1, -1], [3.1, 1, 1]])


def test_a_scan_past_its_reach_is_refused():
    mapper = mappers.create("nearest")
    mapper.integrate(scan_of([[1.0, 0, 0]], np.zeros(3)))
    with pytest.raises(InputError, match="past the limit"):
        mapper.integrate(scan_of([[1.0, 0, 0]], [60_000, 0, 0]))
