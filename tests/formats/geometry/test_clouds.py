import format_samples as samples
import numpy as np
import octomap
import pytest
from format_samples import area, bounds, saved, volume
from pypcd4 import Encoding, PointCloud
from scipy.spatial import KDTree

from simharness.core.errors import InputError
from simharness.formats.geometry.bt import read_cells, write_bt
from simharness.formats.geometry.loading import Geometry, load_geometry
from simharness.formats.geometry.pcd import read_pcd
from simharness.formats.geometry.voxels import cell_surface, voxel_size

UTM = np.array([512700.0, 5403547.0, 295.0])


def as_set(cells):
    return set(map(tuple, np.asarray(cells).tolist()))


@pytest.mark.parametrize("encoding", [Encoding.ASCII, Encoding.BINARY, Encoding.BINARY_COMPRESSED])
def test_pcd_keeps_utm_coordinates(tmp_path, encoding):
    points = np.random.default_rng(0).uniform(0, 3, (200, 3)).round(3) + UTM
    points[5] = np.nan
    columns = [np.ones(200), points[:, 2], points[:, 0], np.ones(200), points[:, 1]]
    types = (np.uint8, np.float64, np.float64, np.uint16, np.float64)
    PointCloud.from_points(columns, ("label", "z", "x", "ring", "y"), types).save(
        tmp_path / "a.pcd", encoding
    )
    np.testing.assert_allclose(read_pcd(tmp_path / "a.pcd").vertices, points, rtol=0, atol=1e-6)
    np.testing.assert_allclose(bounds(load_geometry(tmp_path / "a.pcd")) - UTM, [[0] * 3, [3] * 3], atol=0.8)


def test_pcd_with_padding_fields_and_a_padded_end(tmp_path):
    header = (
        "FIELDS _ x y z _\nSIZE 1 4 4 4 1\nTYPE U F F F U\nCOUNT 4 1 1 1 4\nWIDTH 4\nHEIGHT 2\nDATA binary\n"
    )
    body = np.pad(samples.CORNERS, ((0, 0), (1, 1))).astype("<f4").tobytes() + bytes(100)
    np.testing.assert_array_equal(
        read_pcd(saved(tmp_path / "a.pcd", header.encode() + body)).vertices, samples.CORNERS
    )


@pytest.mark.parametrize("name", ["pcl_room_scan1.pcd", "pcl_samp11-utm.pcd"])
def test_real_clouds_are_enclosed(data, name):
    points = PointCloud.from_path(data / "pointclouds" / name).numpy(("x", "y", "z")).astype(float)
    np.testing.assert_array_equal(read_pcd(data / "pointclouds" / name).vertices, points)
    size, geometry = voxel_size(points), load_geometry(data / "pointclouds" / name)
    assert volume(geometry) == pytest.approx(len(as_set(np.floor(points / size + 0.5))) * size**3, rel=1e-4)
    assert KDTree(points).query(geometry.vertices, p=np.inf)[0].max() <= size + 1e-6


def test_real_lidar_scan_has_nothing_at_the_scanner(data):
    geometry = load_geometry(data / "pointclouds/small_gicp_source.ply")
    assert np.linalg.norm(geometry.vertices, axis=1).min() > 0.5


@pytest.mark.parametrize("spacing", [0.02, 0.1, 0.33, 1.0])
def test_a_sparse_wall_is_closed_and_no_thicker_than_needed(tmp_path, spacing):
    y, z = np.indices((40, 40)).reshape(2, -1) * spacing
    wall = np.stack([1 + 0 * y, y, z], axis=1)
    geometry = load_geometry(saved(tmp_path / "a.ply", samples.ply(wall, [], "binary_little_endian")))
    assert len(geometry.faces) == 12
    assert np.ptp(geometry.vertices[:, 0]) <= max(0.1, 1.6 * spacing) + 1e-9


@pytest.mark.parametrize("seed", range(5))
def test_cell_surface_matches_counting(seed):
    grid = np.random.default_rng(seed).random((7, 8, 9)) < 0.15 + 0.2 * seed
    corners, faces = cell_surface(np.argwhere(grid) - 4)
    geometry = Geometry(corners.astype(float), faces)
    exposed = sum(np.diff(np.pad(grid, 1), axis=axis).sum() for axis in range(3))
    assert (area(geometry), volume(geometry)) == pytest.approx((exposed, grid.sum()))
    assert len(faces) < 2 * exposed


def library_cells(path):
    """Occupied and free cells as the OctoMap library reads them."""
    tree, found = octomap.OcTree(1.0), (set(), set())
    assert tree.readBinary(str(path).encode())
    for leaf in tree.begin_leafs():
        side = round(leaf.getSize() / tree.getResolution())
        low = np.round(leaf.getCoordinate() / tree.getResolution() - side / 2).astype(int)
        found[not tree.isNodeOccupied(leaf)].update(as_set(low + np.indices((side,) * 3).reshape(3, -1).T))
    return (*found, tree.getResolution())


def test_reads_what_octomap_writes(tmp_path):
    tree = octomap.OcTree(0.25)
    cells = np.concatenate([np.indices((5, 4, 9)).reshape(3, -1).T - 4, [[30, -700, 2]]])
    for cell in cells:
        tree.updateNode((cell + 0.5) * 0.25, True)
    tree.updateNode(np.array([9.0, 9, 9]), False)
    tree.writeBinary(str(tmp_path / "a.bt").encode())
    assert as_set(read_cells(tmp_path / "a.bt")[0]) == as_set(cells)
    geometry = load_geometry(tmp_path / "a.bt")
    np.testing.assert_allclose(bounds(geometry), [[-1, -175, -1], [7.75, 0, 1.25]])
    assert volume(geometry) == pytest.approx(len(cells) * 0.25**3)


@pytest.mark.parametrize("name", ["forest0.bt", "geb079.bt"])
def test_real_octomaps_agree_with_the_library(data, name):
    cells, resolution = read_cells(data / "octomap" / name)
    tree, ours = octomap.OcTree(1.0), as_set(cells)
    tree.readBinary(str(data / "octomap" / name).encode())
    sizes = [leaf.getSize() for leaf in tree.begin_leafs() if tree.isNodeOccupied(leaf)]
    assert len(ours) == round(sum(size**3 for size in sizes) / resolution**3)
    assert all(tree.isNodeOccupied(tree.search((cell + 0.5) * resolution)) for cell in cells[::50])


def test_octomap_reads_what_we_write(tmp_path):
    scattered = np.random.default_rng(0).integers(-20, 20, (500, 3))
    occupied = np.concatenate([scattered, np.indices((8, 8, 8)).reshape(3, -1).T, [[32767, -32768, 0]]])
    free = np.indices((12, 12, 12)).reshape(3, -1).T - 8
    write_bt(tmp_path / "a.bt", (occupied + 0.5) * 0.1, 0.1, (free + 0.5) * 0.1)
    assert library_cells(tmp_path / "a.bt") == (as_set(occupied), as_set(free) - as_set(occupied), 0.1)
    assert as_set(read_cells(tmp_path / "a.bt")[0]) == as_set(occupied)
    write_bt(tmp_path / "empty.bt", [], 0.1)
    assert library_cells(tmp_path / "empty.bt") == (set(), set(), 0.1)


def test_points_on_cell_boundaries_leave_no_gaps(tmp_path):
    cells = np.arange(-300, 300)[:, None] * [1, 1, 1]
    write_bt(tmp_path / "a.bt", cells * 0.1, 0.1)
    assert as_set(read_cells(tmp_path / "a.bt")[0]) == as_set(cells)


def test_bt_refusals(tmp_path):
    with pytest.raises(InputError, match="reaches 3,277 m"):
        write_bt(tmp_path / "a.bt", [UTM], 0.1)
    assert not list(tmp_path.iterdir())
    header = b"# Octomap OcTree binary file\nid OcTree\nsize 2\nres 0.1\ndata\n"
    for body, cause in [
        (b"\x02\x00", "past the limit"),
        (b"\x03\x00", "truncated"),
        (b"\x03\x00" * 20, "deep"),
    ]:
        with pytest.raises(InputError, match=cause):
            load_geometry(saved(tmp_path / "b.bt", header + body))
