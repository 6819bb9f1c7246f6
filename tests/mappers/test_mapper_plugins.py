import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial import KDTree

from simharness import InputError, check_mapper, mappers

EXAMPLE = Path(__file__).parents[2] / "examples" / "point_mapper.py"


class Cloud:
    def __init__(self):
        self.points = np.empty((0, 3))

    def integrate(self, scan):
        self.points = np.vstack([self.points, scan.world_points])

    def distance(self, points):
        return KDTree(self.points).query(points)[0]


class ForgetsThePose(Cloud):
    def integrate(self, scan):
        self.points = np.vstack([self.points, scan.points])


class NeedsDepth(Cloud):
    def integrate(self, scan):
        scan.depth.mean()
        super().integrate(scan)


class GivesColumns(Cloud):
    def distance(self, points):
        return super().distance(points)[:, None]


class GivesNan(Cloud):
    def distance(self, points):
        return np.full(len(points), np.nan)


@pytest.mark.parametrize("mapper", ["oren", "octomap", "nearest", "tsdf", Cloud, Cloud()])
def test_sound_mappers_have_no_problems(mapper):
    assert check_mapper(mapper) == []


@pytest.mark.parametrize(
    ("mapper", "hint"),
    [
        (ForgetsThePose, "world frame"),
        (NeedsDepth, "point cloud, it raised AttributeError"),
        (GivesColumns, "shape"),
        (GivesNan, "NaN"),
        (object, "no integrate method"),
    ],
)
def test_faults_are_explained(mapper, hint):
    assert hint in " ".join(check_mapper(mapper))


def test_the_example(capsys):
    runpy.run_path(str(EXAMPLE), run_name="__main__")
    assert capsys.readouterr().out == "no problems\n"
    assert len(EXAMPLE.read_text().splitlines()) < 40


def test_a_misspelt_name_lists_the_valid_ones():
    with pytest.raises(InputError, match=r"did you mean 'oren'.*octomap"):
        mappers.create("orne")
