"""A score must tell a bad map from a good one, so the maps here are spoiled on purpose."""

import time
from functools import partial

import numpy as np
import pytest
from scipy import stats
from task_helpers import experiment, perform, room

from simharness import Field, InputError, Scan, check_mapper, load_map, mappers
from simharness.core.handle import evaluate
from simharness.mappers.base import PluginMapper
from simharness.mappers.realigned import alignment_pose
from simharness.tasks import protocols
from simharness.tasks.map_file import save_map
from simharness.tasks.map_score import MapScorer

WORLD = room()
TRUE = WORLD.field


@pytest.fixture(scope="module")
def scorer():
    made = MapScorer(WORLD)
    perform(WORLD, "map", settings={"survey_s": 2}, on_scan=made.add)
    return made


def as_map(distance, **attributes):
    members = {"integrate": lambda self, scan: None, "distance": lambda self, points: distance(points)}
    return PluginMapper(type("Spoiled", (), members | attributes)())


def in_room(points):
    """Signed: negative behind the room's own walls too."""
    outside = ((points < 0) | (points > [10, 6, 3])).any(axis=1)
    return np.where(outside, -WORLD.distance(points), TRUE.distance(points))


def ripple(points):
    return np.sin(points @ [3.1, 2.3, 2.7])


def fine(scores):
    return np.array([scores["map/f1_5cm"], scores["map/f1_2cm"]])


@pytest.mark.parametrize("distance", [TRUE.distance, in_room, lambda points: 3 * in_room(points)])
def test_the_true_surface_scores_full_marks_whatever_the_field_s_sign_and_slope(scorer, distance):
    scores = scorer.score(as_map(distance))
    assert fine(scores).min() > 0.99 and scores["map/coverage"] == 1
    assert scores["map/sdf_mae_known_m"] == scores["map/sdf_mae_m"]


SPOILED = {
    "displaced": lambda by: lambda points: in_room(points - by),
    "inflated": lambda by: lambda points: in_room(points) - by,
    "noisy": lambda by: lambda points: in_room(points) + 1.5 * by * ripple(points),
}


@pytest.mark.parametrize("spoil", SPOILED.values(), ids=SPOILED)
@pytest.mark.slow
def test_spoiled_maps_score_worse_in_step(scorer, spoil):
    slightly, clearly, badly = (fine(scorer.score(as_map(spoil(by)))) for by in (0.01, 0.035, 0.08))
    assert slightly.min() > 0.97
    assert clearly[0] > 0.75 and clearly[1] < 0.3
    assert badly[0] < 0.35 and badly[1] <= clearly[1] + 0.01


def test_shrinking_the_distances_does_not_hide_a_misplaced_surface(scorer):
    assert scorer.score(as_map(lambda points: 0.4 * (in_room(points) - 0.035)))["map/recall_2cm"] < 0.02


def test_recall_of_a_rippled_wall_follows_the_arcsine_law(scorer):
    scores = scorer.score(as_map(lambda points: in_room(points) + 0.04 * ripple(points)))
    assert scores["map/recall_2cm"] == pytest.approx(2 / np.pi * np.arcsin(0.02 / 0.04), abs=0.02)


def test_separate_points_on_the_surface_are_not_marked_down_for_their_spacing(scorer):
    def lattice(spacing):
        cloud = mappers.create("nearest", resolution=spacing)
        cloud.integrate(Scan.from_points(scorer.surface_points, np.eye(4)))
        return scorer.score(cloud)

    assert fine(lattice(0.08)).min() > 0.97 and lattice(0.5)["map/recall_5cm"] < 0.25


def truncated(unknown, front=0.3):
    def distance(points):
        true = in_room(points)
        return np.where((true > -0.07) & (true < front), true, unknown)

    return distance


@pytest.mark.parametrize(
    ("unknown", "declared"),
    [(np.inf, {}), (99.0, {}), (np.inf, {"max_distance": 0.3}), (0.3, {"max_distance": 0.3})],
)
def test_a_truncated_map_keeps_its_surface_and_shows_its_coverage(scorer, unknown, declared):
    scores, whole = scorer.score(as_map(truncated(unknown), **declared)), scorer.score(as_map(in_room))
    assert scores["map/f1"] == pytest.approx(whole["map/f1"], abs=0.003) and fine(scores).min() > 0.99
    assert scores["map/sdf_mae_known_m"] < 1e-9 < 0.1 < scores["map/sdf_mae_m"]
    assert scores["map/coverage"] == pytest.approx(
        np.mean(TRUE.distance(scorer.free_points()) < 0.3), abs=1e-4
    )


def test_a_planner_gets_no_more_clearance_than_a_truncated_map_vouches_for():
    with as_map(truncated(np.inf), max_distance=0.3).compiled() as handle:
        assert evaluate(handle, np.array([[2.0, 3.0, 1.5]]))[0] == pytest.approx(0.3)


def test_a_lazy_map_s_cost_shows_and_progress_adds_up(scorer):
    clock, shares = [0.0], []

    def lazy(points):
        clock[0] = 2.0  # all its work falls on the first query
        return TRUE.distance(points)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(time, "perf_counter", lambda: clock[0])
        scores = scorer.score(as_map(lazy), shares.append)
    assert scores["map/query_us"] == pytest.approx(2e6 / len(scorer.free_points()))
    assert len(shares) > 5 and sum(shares) == pytest.approx(1)


class Band:
    """The hits' nearest neighbour, out to 0.3 m."""

    def __init__(self, unknown=np.inf):
        self.map, self.unknown = mappers.create("nearest"), unknown
        self.integrate = self.map.integrate

    def distance(self, points):
        found = self.map.distance(points)
        return np.where(found < 0.3, found, self.unknown)


@pytest.mark.parametrize("unknown", [np.inf, 0.3, 20.0])
def test_the_check_knows_a_truncated_map(unknown):
    (problem,) = check_mapper(Band(unknown))
    assert "beyond about 0.28 m" in problem and "max_distance" in problem
    assert check_mapper(type("Declared", (Band,), {"max_distance": 0.3})(unknown)) == []


def test_alignments_turn_about_z_and_cover_a_cell_s_height_evenly():
    poses = np.array([alignment_pose(number, np.zeros(3)) for number in range(1, 201)])
    assert np.allclose(poses[:, 2, :3], [0, 0, 1]) and np.abs(poses[:, :3, 3]).max() <= 0.5
    assert (
        stats.kstest(np.arctan2(poses[:, 1, 0], poses[:, 0, 0]), "uniform", (-np.pi, 2 * np.pi)).pvalue > 0.01
    )
    off_centre = np.abs(poses[:, 2, 3] / 0.1 % 1 - 0.5)  # a grid's error at a floor, in cells
    assert np.abs(np.convolve(off_centre, np.ones(3) / 3, "valid") - 0.25).max() < 0.06


def aligned(mapper, number, **changes):
    setup = experiment(WORLD, "map", mapper, settings={"survey_s": 1.5, "alignment": number}, **changes)
    return setup, protocols.run(setup)


@pytest.mark.slow
def test_alignment_takes_away_a_grid_s_bad_luck_and_changes_nothing_else():
    grid, points = ([aligned(name, n)[1].metrics for n in range(4)] for name in ("octomap", "nearest"))
    for scores in (grid, points):
        assert len({each["map/sdf_mae_m"] for each in scores}) == 4
    near = [[each["map/sdf_mae_near_m"] for each in scores] for scores in (grid, points)]
    assert np.mean(near[0][1:]) < 0.75 * near[0][0]  # the room's walls lie on the faces of its cells
    assert np.ptp(near[1]) < 0.003


def test_an_aligned_mapper_gets_the_same_frames_from_a_moved_pose():
    got, flown = [], []
    members = {"integrate": lambda self, scan: got.append(scan)}
    aligned(partial(as_map, TRUE.distance, **members), 2, on_scan=flown.append)
    pose = alignment_pose(2, WORLD.bounds.mean(axis=0))
    for given, scan in zip(got[-len(flown) :], flown, strict=True):
        assert np.array_equal(given.depth, scan.depth) and np.allclose(given.pose, pose @ scan.pose)
        assert np.allclose(given.world_points, scan.world_points @ pose[:3, :3].T + pose[:3, 3])


@pytest.mark.parametrize("mapper", ["octomap", lambda: PluginMapper(Band())])
@pytest.mark.slow
def test_an_aligned_map_is_saved_in_the_world_s_frame(mapper, tmp_path):
    scans = []
    setup, outcome = aligned(mapper, 1, on_scan=scans.append)
    save_map(outcome, setup, tmp_path / "map.npz")
    opened, hits = load_map(tmp_path), scans[-1].world_points
    assert np.median(opened.distance(hits)) < 0.07
    if mapper == "octomap":
        with opened.compiled() as handle:
            assert np.allclose(evaluate(handle, hits), outcome.mapper.distance(hits))
        assert WORLD.distance(opened.mesh()[0]).max() < 0.18
        assert ((hits >= opened.extent[0]) & (hits <= opened.extent[1])).all()
        points = np.add(hits[::50], [0.3, 0.2, 0.1])
        agreement = (opened.gradient(points) * Field.gradient(opened, points)).sum(axis=1)
        assert np.median(agreement) > 0.999


def test_alignment_is_for_mapping_alone():
    with pytest.raises(InputError, match="task=map"):
        experiment(WORLD, "plan", settings={"alignment": 1})
