import numpy as np
import pytest
from scipy.ndimage import distance_transform_edt
from scipy.spatial.transform import Rotation

from simharness import Scan
from simharness.core.seen import SeenSpace


@pytest.mark.parametrize("seed", range(3))
def test_skipping_hidden_bricks_loses_no_cell(seed):
    rng, seen = np.random.default_rng(seed), SeenSpace([[-3, -3, -2], [3, 3, 2]])
    centres = seen.centres(np.indices(seen.cells.shape).reshape(3, -1).T)
    expected = np.zeros(len(centres), bool)
    for _ in range(8):
        pose = np.eye(4)
        pose[:3, :3], pose[:3, 3] = (
            Rotation.from_rotvec(rng.normal(0, 2, 3)).as_matrix(),
            rng.uniform(-1, 1, 3),
        )
        depth = np.kron(rng.uniform(0.3, 2.5, (5, 7)), np.ones((13, 11))).astype(np.float32)
        depth[rng.random(depth.shape) < 0.01] = np.inf  # pinholes, through which lone cells are seen
        seen.integrate(Scan.from_depth(depth, [[50, 0, 35], [0, 45, 30], [0, 0, 1]], pose, 4.0))
        x, y, z = ((centres - pose[:3, 3]) @ pose[:3, :3]).T
        column, row = np.floor([50 * x / z + 35.5, 45 * y / z + 30.5]).astype(int)
        inside = (z > 0) & (column >= 0) & (column < 77) & (row >= 0) & (row < 65)
        expected[inside] |= z[inside] < np.minimum(depth, 4)[row[inside], column[inside]]
        np.testing.assert_array_equal(seen.cells.ravel(), expected)
        np.testing.assert_array_equal(np.moveaxis(seen.column_gaps(), 0, 2) > 0, seen.cells)
    assert 0.02 < expected.mean() < 0.5


@pytest.mark.parametrize("height", [2, 60])
def test_column_gaps_are_those_of_a_distance_transform(height):
    rng, seen = np.random.default_rng(0), SeenSpace([[0, 0, 0], [2, 1, height]])
    every = np.argwhere(~seen.cells)
    seen.add_cells(every)
    for _ in range(2):
        seen.forget(every[rng.choice(len(every), 200)])
        far = 1e4  # between columns, so that each stands alone
        expected = np.minimum(distance_transform_edt(seen.cells, sampling=(far, far, 1)), 255)
        np.testing.assert_array_equal(np.moveaxis(seen.column_gaps(), 0, 2), expected)
