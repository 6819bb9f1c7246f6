"""What other tools deliver: LAS, E57, text, full OctoMap trees, Draco, and rarer scene parts."""

import json
import subprocess
import sys

import format_samples as samples
import numpy as np
import pyproj
import pytest
from format_samples import BOX_VOLUME, CORNERS, bounds, lines, pose_at, saved, volume
from recording_samples import moved
from scan_samples import draco_gltf, save_e57, save_las, save_ot

from simharness.core.errors import InputError
from simharness.formats.geometry.loading import load_geometry, load_shape
from simharness.worlds import load_world

POINTS = np.random.default_rng(0).uniform(0, 30, (50, 3)).round(3) + np.array([512700, 5403547, 295])
SURVEY_FOOT = 1200 / 3937


def points_of(path, **options):
    return load_shape(path, keep_points=True, **options).vertices


@pytest.mark.parametrize(
    ("name", "version", "system", "unit"),
    [
        ("a.las", "1.2", None, 1),
        ("a.LAZ", "1.4", "EPSG:32632", 1),
        ("a.las", "1.2", "EPSG:2263", SURVEY_FOOT),
        ("a.laz", "1.4", "EPSG:2263+5703", [SURVEY_FOOT, SURVEY_FOOT, 1]),
    ],
)
def test_las_is_in_its_stated_unit_and_without_noise(tmp_path, name, version, system, unit):
    path = save_las(tmp_path / name, POINTS, system, version, classes=[7] + [2] * 49)
    np.testing.assert_allclose(points_of(path), POINTS[1:] * unit, atol=1e-6, rtol=0)


def test_las_that_cannot_be_used(tmp_path, monkeypatch):
    with pytest.raises(InputError, match="degrees"):
        load_geometry(save_las(tmp_path / "a.las", CORNERS, "EPSG:4326"))
    path = saved(tmp_path / "b.las", save_las(tmp_path / "b.las", POINTS).read_bytes()[:-90])
    with pytest.raises(InputError, match="truncated"):
        load_geometry(path)
    monkeypatch.setitem(sys.modules, "laspy", None)
    with pytest.raises(InputError, match="'scans' extra"):
        load_geometry(path)


def test_a_survey_that_is_too_large_is_cut_around_the_bounds(tmp_path):
    ground = np.mgrid[:20:0.25, :20:0.25, 5:6].reshape(3, -1).T
    points = np.vstack([ground, ground + np.array([3000, 0, 0])])
    route = {"bounds": [[0, 0, 5], [20, 20, 12]], "start": [2, 2, 8], "goal": [18, 18, 8]}
    with pytest.raises(InputError, match=r"env\.bounds"):
        load_world(save_las(tmp_path / "a.las", points))
    world = load_world(tmp_path / "a.las", **route)
    assert (
        world.vertices[:, 0].max() < 21 and 4.5 < world.vertices[:, 2].min() <= 5 and "cut" in world.notes[-1]
    )
    with pytest.raises(InputError, match=r"env\.units=mm"):  # it might be in millimetres
        load_world(saved(tmp_path / "a.xyz", lines(points)), **route)


def test_the_real_aerial_scan_is_in_feet(data):
    extent = np.ptp(points_of(data / "pointclouds/autzen_trim.laz"), axis=0)
    np.testing.assert_allclose(extent, np.array([1177.46, 562.7, 114.25]) * 0.3048)


def test_e57_scans_are_placed_by_their_poses(tmp_path):
    path = save_e57(tmp_path / "a.e57", [(CORNERS + 1, pose_at(time)) for time in (1, 2)])
    np.testing.assert_allclose(
        points_of(path), np.vstack([moved(CORNERS + 1, pose_at(t)) for t in (1, 2)]), atol=1e-6
    )


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("a.xyz", lines(POINTS)),
        ("a.xyz", "//X,Y,Z,R\n50\n" + "".join(f"{x},{y},{z},255\n" for x, y, z in POINTS)),
        (
            "a.xyz",
            "Site 4\nID;Northing;Easting;Elevation\n"
            + "".join(f"P1;{y};{x};{z}\n".replace(".", ",") for x, y, z in POINTS),
        ),
        (
            "a.pts",
            "".join(
                f"{len(part)}\n" + lines([*p, -7, 1, 2, 3] for p in part) for part in (POINTS[:9], POINTS[9:])
            ),
        ),
    ],
)
def test_points_as_text(tmp_path, name, text):
    np.testing.assert_array_equal(points_of(saved(tmp_path / name, text)), POINTS)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("51\n" + lines(POINTS), "50 of its 51"),
        (lines(POINTS) + "1 2\n", "line 51"),
        ("id a b c\n1 2 3 4\n", "not x"),
    ],
)
def test_text_that_is_cut_or_unclear(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        load_geometry(saved(tmp_path / "a.pts", text))


def test_a_full_tree_gives_its_occupied_cells(tmp_path):
    block = np.mgrid[-4:0, :4, :5].reshape(3, -1).T * 0.25 + 0.125  # large enough to be pruned
    geometry = load_geometry(save_ot(tmp_path / "a.ot", block, block + 2, 0.25))
    np.testing.assert_allclose(bounds(geometry), [[-1, 0, 0], [0, 1, 1.25]])
    assert volume(geometry) == pytest.approx(1.25)


def test_draco(tmp_path):
    geometry = load_geometry(saved(tmp_path / "a.gltf", draco_gltf()))
    np.testing.assert_allclose(bounds(geometry), [[0, -3, 0], [1.5, 0, 2]], atol=1e-3)
    assert volume(geometry) == pytest.approx(BOX_VOLUME, rel=1e-3)


@pytest.mark.parametrize(("node", "growth"), [({}, 1.5), ({"weights": [1]}, 2), ({"weights": [0]}, 1)])
def test_default_morph_weights(tmp_path, node, growth):
    (mesh,) = json.loads(samples.gltf())["meshes"]
    mesh["primitives"][0]["targets"], mesh["weights"] = [{"POSITION": 0}], [0.5]
    path = saved(tmp_path / "a.gltf", samples.gltf(meshes=[mesh], nodes=[{"mesh": 0} | node]))
    assert volume(load_geometry(path)) == pytest.approx(BOX_VOLUME * growth**3)


@pytest.mark.parametrize(
    ("inside", "box"),
    [
        ("<lookat>10 0 0  15 0 0  0 0 2</lookat>", [[7, -1.5, 0], [10, 0, 2]]),
        ('<asset><unit meter="0.1"/></asset><translate>10 0 0</translate>', [[1, 0, 0], [1.15, 0.2, 0.3]]),
        ("<asset><up_axis>Y_UP</up_axis></asset>", [[0, -3, 0], [1.5, 0, 2]]),
    ],
)
def test_a_collada_node_may_look_at_a_point_and_have_its_own_units(tmp_path, inside, box):
    path = saved(tmp_path / "a.dae", samples.dae(f'<node>{inside}<instance_node url="#part"/></node>'))
    np.testing.assert_allclose(bounds(load_geometry(path)), box, atol=1e-9)


@pytest.mark.parametrize("system", ["EPSG:3857", "EPSG:4978", "EPSG:4979"])
def test_a_level_square_of_10_m_stays_one_in_any_system(tmp_path, system):
    square = np.array([[0.0, 0, 100], [10, 0, 100], [10, 10, 100], [0, 10, 103]])
    longitudes, latitudes = pyproj.Proj("+proj=aeqd +lat_0=60 +lon_0=25 +datum=WGS84")(
        *square.T[:2], inverse=True
    )
    to_system = pyproj.Transformer.from_crs("EPSG:4979", system, always_xy=True)
    stored = np.column_stack(to_system.transform(longitudes, latitudes, square[:, 2]))
    path = save_las(
        tmp_path / "a.las", stored, system, scale=[1e-8, 1e-8, 1e-3] if "4979" in system else 1e-3
    )
    np.testing.assert_allclose(points_of(path), square - [5, 5, 0], atol=0.003)


@pytest.mark.parametrize("name", ["web_mercator", "utm_ellipsoidal_height"])
def test_awkward_las_files_are_level_squares_of_10_m(data, name):
    np.testing.assert_allclose(
        np.ptp(points_of(data / f"awkward/{name}.las"), axis=0), [10, 10, 0], atol=0.05
    )


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a limit on address space")
def test_a_laz_that_would_abort_its_decoder_is_refused(tmp_path):
    data = bytearray(save_las(tmp_path / "a.laz", POINTS).read_bytes())
    # The layers' sizes follow the table's place, a point and a count. Each now claims 4 GB.
    layers = int.from_bytes(data[96:100], "little") + 8 + 30 + 4
    data[layers : layers + 36] = b"\xff" * 36
    # The decoder aborts where it cannot have that much memory, so the reader runs under a limit.
    script = (
        "import resource, sys; from simharness.formats.geometry.loading import load_geometry;"
        "resource.setrlimit(resource.RLIMIT_AS, (4 << 30, 4 << 30)); load_geometry(sys.argv[1])"
    )
    path = saved(tmp_path / "a.laz", bytes(data))
    reader = subprocess.run([sys.executable, "-c", script, path], capture_output=True, text=True)
    assert reader.returncode == 1
    assert "compressed points are damaged or truncated (the decoder aborted)" in reader.stderr


def test_e57_rays_that_did_not_return_leave_nothing_at_the_scanner(tmp_path):
    path = save_e57(tmp_path / "a.e57", [(np.vstack([CORNERS + 1, np.zeros((3, 3))]), pose_at(1))])
    np.testing.assert_allclose(points_of(path), moved(CORNERS + 1, pose_at(1)), atol=1e-6)
