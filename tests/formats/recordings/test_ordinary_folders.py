"""Folders and pose files as this field's data sets and loggers really leave them."""

import json

import numpy as np
import pytest
from format_samples import lines, placement, saved
from recording_samples import CAMERA, OPTICAL, TIMES, assert_true, body_at, depth, lidar, save_clouds

from simharness import InputError
from simharness.formats.recording import open_recording
from simharness.formats.recordings.pose_table import read_pose_table

BODIES = [body_at(time) for time in TIMES]


def scene(folder, as_stored=lambda image: image.astype(np.float32)):
    (folder / "depth").mkdir(parents=True)
    for number, body in enumerate(BODIES):
        np.save(folder / f"depth/{number}.npy", as_stored(depth(body @ OPTICAL)))
        saved(folder / f"pose/{number}.txt", lines(body @ OPTICAL))
    fx, fy, cx, cy = CAMERA
    saved(
        folder / "intrinsics_depth.txt", lines([[fx, 0, cx, 0], [0, fy, cy, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    )
    return folder


@pytest.mark.parametrize(
    "as_stored", [lambda image: image[..., None], lambda image: np.rint(1000 * image).astype(">u2")]
)
def test_arrays_with_scannets_camera_file_ignore_the_parents(tmp_path, as_stored):
    saved(tmp_path / "cam_params.json", json.dumps({"fx": 600, "fy": 600, "cx": 9, "cy": 9, "scale": 6553.5}))
    assert_true(open_recording(scene(tmp_path / "scene", as_stored), check=False))


def test_a_parents_camera_is_named_and_must_fit_the_images(tmp_path):
    (scene(tmp_path / "scene") / "intrinsics_depth.txt").unlink()
    camera = dict(zip(("fx", "fy", "cx", "cy"), CAMERA, strict=True))
    saved(tmp_path / "cam_params.json", json.dumps(camera | {"w": 64, "h": 48}))
    assert "folder above" in open_recording(tmp_path / "scene", check=False).notes[0]
    saved(tmp_path / "cam_params.json", json.dumps(camera | {"w": 1200, "h": 680}))
    with pytest.raises(InputError, match="no intrinsics"):
        open_recording(tmp_path / "scene")


def test_an_array_of_objects_is_never_unpickled(tmp_path):
    with pytest.raises(InputError, match="array of object"):
        open_recording(scene(tmp_path, lambda image: image.astype(object)))


def test_a_folders_own_poses_come_before_its_parents(tmp_path):
    saved(tmp_path / "poses.txt", lines([np.eye(4).ravel()] * len(BODIES)))
    saved(tmp_path / "run/lidar_poses.txt", lines(body.ravel() for body in BODIES))
    assert_true(open_recording(save_clouds(tmp_path / "run", map(lidar, BODIES)), check=False))


def test_the_real_awkward_folders(data):
    (scan, *_) = open_recording(data / "awkward/datasets/scene0000_00")
    assert scan.intrinsics[0, 2] == 319.5 and np.nanmedian(scan.depth) == pytest.approx(2)
    assert len(open_recording(data / "awkward/oren_newer_college")) == 5
    assert read_pose_table(data / "awkward/poses_text_column.csv").placements.shape == (6, 7)


@pytest.mark.parametrize("mark", [",", ";", "\t"])
@pytest.mark.parametrize("column", [0, 4, 8])
def test_a_text_column_may_hold_anything(tmp_path, mark, column):
    notes = ["note", "north hall", '"2, 3; and 4"', "bay #7", "3 west", "x", "2024-01-01 12:00", "é è", "end"]
    rows = [["t", "x", "y", "z", "qx", "qy", "qz", "qw"], *([t, *placement(body_at(t))] for t in TIMES)]
    text = "".join(
        mark.join(map(str, [*row[:column], note, *row[column:]])) + "\n"
        for row, note in zip(rows, notes, strict=True)
    )
    table = read_pose_table(saved(tmp_path / "poses.csv", text))
    np.testing.assert_array_equal(np.column_stack([table.times, table.placements]), rows[1:])


@pytest.mark.parametrize("width", [4, 16])
def test_a_matrix_may_keep_its_time_in_its_last_cell(tmp_path, width):
    matrices = np.array(BODIES)
    matrices[:, 3, 3] = 1_700_000_000 + TIMES
    table = read_pose_table(saved(tmp_path / "poses.txt", lines(matrices.reshape(-1, width))))
    np.testing.assert_array_equal(table.times, matrices[:, 3, 3])
    np.testing.assert_array_equal(table.placements[:, :3], matrices[:, :3, 3])
