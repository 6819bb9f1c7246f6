from pathlib import Path

import numpy as np
import pytest
from format_samples import CORNERS, pose_at, saved

from simharness.core.camera import intrinsics_from_fov
from simharness.core.errors import InputError
from simharness.core.scan import Scan
from simharness.formats.recording import RecordingWriter, open_recording


def flight():
    depth, camera = np.array([[1.1, np.inf, -np.inf], [np.nan, 0.3, 7.7]]), intrinsics_from_fov(3, 2, 87)
    return [
        Scan.from_depth(depth, camera, pose_at(0.1), 8.3),
        Scan.from_depth(depth, camera, pose_at(0.2)),
        Scan.from_depth(depth * np.nan, camera, pose_at(0.3)),
        Scan.from_points(CORNERS / 3, pose_at(0.4), misses=[[0, 30.1, 0]]),
        Scan.from_points([], pose_at(0.5)),
    ]


def assert_same(scans, expected, tolerance=0.0):
    for scan, original in zip(scans, expected, strict=True):
        assert scan.max_range == original.max_range
        np.testing.assert_array_equal(scan.depth, original.depth)
        for name in ("pose", "world_points", "world_misses"):
            np.testing.assert_allclose(getattr(scan, name), getattr(original, name), rtol=0, atol=tolerance)


def test_a_flight_comes_back_bit_for_bit(tmp_path):
    with RecordingWriter(tmp_path) as writer:
        for scan in flight():
            writer.add(scan)
        assert_same(open_recording(tmp_path), flight())  # as if it had been killed here
    assert_same(open_recording(tmp_path), flight())
    first, _, _, lidar, _ = open_recording(tmp_path, max_range=2)
    assert len(first.points) == 2 and first.misses[:, 2].tolist() == [2]
    np.testing.assert_allclose(lidar.misses, [[0, 2, 0]])
    with pytest.raises(InputError, match="already holds"):
        RecordingWriter(tmp_path)
    (tmp_path / "frames/000004.npz").unlink()
    with pytest.raises(InputError, match=r"000004\.npz: no such file"):
        open_recording(tmp_path)
    saved(tmp_path / "recording.json", '{"format": 2}')
    with pytest.raises(InputError, match="format 2"):
        open_recording(tmp_path)


def test_format_1_still_opens():
    assert_same(open_recording(Path(__file__).parent / "flight_format_1"), flight(), 1e-12)


def test_an_export_of_format_1_still_opens_with_its_misses():
    scans = open_recording(Path(__file__).parent / "misses_format_1")
    counts = [(len(scan.points), len(scan.misses)) for scan in scans]
    assert counts == [(670, 98), (664, 104), (661, 107), (677, 91), (684, 84)]  # as its writer read them
