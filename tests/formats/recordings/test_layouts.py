"""Pose files, folders and point records as other tools write them."""

import json

import numpy as np
import pytest
from format_samples import lines, placement, ply, save_depth, saved
from PIL import Image
from recording_samples import (
    CAMERA,
    EPOCH,
    OPTICAL,
    SHAPE,
    TIMES,
    assert_true,
    body_at,
    depth,
    kitti,
    lidar,
    pixel_rays,
    save_clouds,
)
from scipy.spatial.transform import Rotation

from simharness.core.errors import InputError
from simharness.formats.recording import open_recording

BODIES = [body_at(time) for time in TIMES]
CAMERAS = [pose @ OPTICAL for pose in BODIES]
CLOUDS = [lidar(pose) for pose in BODIES]
MATRIX = [[CAMERA[0], 0, CAMERA[2]], [0, CAMERA[1], CAMERA[3]], [0, 0, 1]]

EUROC = "#timestamp [ns], p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], "
EUROC += "q_RS_x [], q_RS_y [], q_RS_z [], v_RS_R_x [m s^-1]"
ROSTOPIC = "%time,field.header.stamp,field.header.frame_id," + ",".join(
    [
        *(f"field.pose.position.{a}" for a in "xyz"),
        *(f"field.pose.orientation.{a}" for a in "xyzw"),
        "field.twist.linear.x",
    ]
)
TABLES = {
    EUROC: "{ns},{x},{y},{z},{qw},{qx},{qy},{qz},0.5",
    ROSTOPIC: "7,{ns},,{x},{y},{z},{qx},{qy},{qz},{qw},0.5",
    "# format: timestamp tx ty tz qw qx qy qz (map)\n# note": "{t} {x} {y} {z} {qw} {qx} {qy} {qz}",
    "Run 3\nID;Rot W;Rot X;Rot Y;Rot Z;Pos Z;Pos Y;Pos X;T (s)": "1;{qw};{qx};{qy};{qz};{z};{y};{x};{t}",
    "#sec,nsec,x,y,z,qx,qy,qz,qw": "{sec},{nsec},{x},{y},{z},{qx},{qy},{qz},{qw}",
    "t x[mm] y[mm] z[mm] roll[deg] pitch[deg] yaw[deg]": "{t} {x}e3 {y}e3 {z}e3 {roll} {pitch} {yaw}",
    "# x y z and a quaternion": "{x} {y} {z} {qx} {qy} {qz} {qw}",
    "# a time before each matrix": "{t} {matrix}",
}


def table(heading, row):
    rows = []
    for time, pose in zip(TIMES, BODIES, strict=True):
        angles = Rotation.from_matrix(pose[:3, :3]).as_euler("ZYX", degrees=True)
        values = dict(
            zip(
                ["x", "y", "z", "qx", "qy", "qz", "qw", "yaw", "pitch", "roll"],
                [*placement(pose), *angles],
                strict=True,
            )
        )
        ns = EPOCH * 10**9 + round(time * 1e9)
        rows.append(
            row.format(
                t=EPOCH + time,
                ns=ns,
                sec=ns // 10**9,
                nsec=ns % 10**9,
                matrix=kitti([pose]).strip(),
                **values,
            )
        )
    return [heading, *rows]


@pytest.mark.parametrize("heading", TABLES)
def test_columns_are_read_by_name(tmp_path, heading):
    save_clouds(
        tmp_path,
        CLOUDS[2:] if "{t}" in TABLES[heading] or "{ns" in TABLES[heading] else CLOUDS,
        "\n".join(table(heading, TABLES[heading])),
    )
    count = len(list(tmp_path.glob("*.pcd")))
    saved(tmp_path / "times.txt", lines(EPOCH + TIMES[-count:, None]))
    assert_true(open_recording(tmp_path, check=False), count)


@pytest.mark.parametrize(
    "lost",
    [
        "#N/A",
        "1700000001800000000,,,,,,,,",
        "#N/A," * 8 + "#N/A",
        "1700000001800000000" + ",0" * 8,
        "nan," * 8 + "nan",
    ],
)
@pytest.mark.parametrize("is_timed", [False, True])
def test_a_lost_pose_costs_one_frame(tmp_path, lost, is_timed):
    rows = table(EUROC, TABLES[EUROC])
    rows[4] = lost
    save_clouds(tmp_path, CLOUDS, "\n".join(rows))
    if is_timed:
        saved(tmp_path / "times.txt", lines(EPOCH + TIMES[:, None]))
    recording = open_recording(tmp_path, check=False)
    assert_true(recording, 7)
    assert "1 of 8 frames" in recording.notes[-1]


def test_scannet(tmp_path):
    for number, pose in enumerate(CAMERAS, 6):
        save_depth(tmp_path / f"depth/{number}.png", (depth(pose) * 1000).round())
        saved(tmp_path / f"pose/{number}.txt", lines(np.full((4, 4), -np.inf) if number == 9 else pose))
    saved(tmp_path / "scene0000_00_vh_clean_2.ply", ply())
    saved(tmp_path / "intrinsic/intrinsic_depth.txt", lines(np.pad(MATRIX, (0, 1)) + np.diag([0, 0, 0, 1])))
    assert_true(open_recording(tmp_path, check=False), 7)


@pytest.mark.parametrize(
    ("suffix", "scale", "kind"), [("png", 1000, "u2"), ("pgm", 1000, "i4"), ("tiff", 1, "f4")]
)
def test_open3d(tmp_path, suffix, scale, kind):
    (tmp_path / "depth").mkdir()
    for number, pose in enumerate(CAMERAS):
        Image.fromarray((depth(pose) * scale).astype(kind)).save(tmp_path / f"depth/{number:05d}.{suffix}")
    saved(
        tmp_path / "trajectory.log",
        "".join(f"{i} {i} {i + 1}\n{lines(pose)}" for i, pose in enumerate(CAMERAS)),
    )
    saved(
        tmp_path / "camera_intrinsic.json", json.dumps({"intrinsic_matrix": np.ravel(MATRIX, "F").tolist()})
    )
    assert_true(open_recording(tmp_path, check=False))


def test_icl_nuim_numbers_its_poses_from_the_second_image(tmp_path):
    camera = CAMERA[0], -CAMERA[1], *CAMERA[2:]
    for number, pose in enumerate(CAMERAS):
        save_depth(tmp_path / f"depth/{number}.png", (depth(pose, pixel_rays(camera)) * 5000).round())
    saved(tmp_path / "room.gt.freiburg", lines([i, *placement(CAMERAS[i])] for i in range(1, 8)))
    with pytest.raises(InputError, match=f"{SHAPE[1]}×{SHAPE[0]} images are not ICL-NUIM's"):
        open_recording(tmp_path)
    assert_true(open_recording(tmp_path, intrinsics=camera, check=False), 7)


@pytest.mark.parametrize("width", [3, 4, 5, 6, 8])
def test_points_of_any_width(tmp_path, width):
    rng = np.random.default_rng(0)
    for number, points in enumerate(CLOUDS):
        extra = rng.random((len(points), 5)) * [1, 32, 0.1, 255, 0]
        saved(
            tmp_path / f"{number}.bin",
            np.hstack([rng.permutation(points), extra])[:, :width].astype("<f4").tobytes(),
        )
    saved(tmp_path / "poses.txt", kitti(BODIES))
    assert_true(open_recording(tmp_path, check=False))
