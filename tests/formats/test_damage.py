"""Whatever is done to a file, its reader gives a sound result or an InputError that names it."""

import os
import random
import re
import signal
import sys
from contextlib import contextmanager
from pathlib import Path

import format_samples as samples
import gazebo_samples as gazebo
import numpy as np
import pytest
from bag_samples import Recorder
from format_samples import CORNERS, QUADS, TRIANGLES, lines, placement, pose_at, save_depth, saved
from pypcd4 import Encoding, PointCloud
from recording_samples import rvl
from scan_samples import draco_gltf, save_e57, save_las, save_ot

from simharness.core.errors import InputError
from simharness.core.scan import Scan
from simharness.formats.exports.maps import write_mesh
from simharness.formats.geometry.bt import write_bt
from simharness.formats.geometry.loading import load_geometry
from simharness.formats.geometry.movingai import read_map, read_scenarios
from simharness.formats.recording import open_recording
from simharness.formats.recordings import bag_reader
from simharness.formats.recordings.flight import RecordingWriter

ROUNDS = int(os.environ.get("SIMHARNESS_DAMAGE_ROUNDS", 150))
CAP_S, CAP_BYTES = 60, 2 << 30
NUMBERS = [b"-1", b"0", b"3", b"nan", b"inf", b"1e300", b"4294967295", b"9" * 25, b"0.5", b"", b"null", b"[]"]
MIXED = [*TRIANGLES[:2], [0, 7, 1, 6, 2, 5], *QUADS[1:]]
NODES = '<node><asset><unit meter="2"/></asset><lookat>1 0 0 3 1 0 0 0 1</lookat><rotate>'
NODES += '0 0 1 30</rotate><scale>1 2 1</scale><instance_node url="#part"/></node>'
HOLED = (
    "polygons",
    f"<ph><p>{samples.dae_indices(QUADS[0])}</p><h>{samples.dae_indices(QUADS[1][:3])}</h></ph>",
)
pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def damaged(data, rng):
    data = bytearray(data)
    for _ in range(rng.choice([1, 1, 2, 5])):
        at, kind = rng.randrange(len(data) + 1), rng.randrange(6)
        if kind == 0:
            del data[at:]
        elif kind == 1:
            del data[at : at + rng.randint(1, 12)]
        elif kind == 2:
            data[at:at] = data[rng.randint(0, at) : at][:40]
        elif kind == 3:
            data[at : at + 2] = rng.randbytes(2)
        elif numbers := list(re.finditer(rb"[\d.]+", bytes(data))):
            data[slice(*rng.choice(numbers).span())] = rng.choice(NUMBERS)
    return bytes(data)


@contextmanager
def capped():
    """Ends what would run or allocate without end. The caps are far above what any of these files needs."""

    def stop(*_):
        pytest.fail(f"a reader was still busy after {CAP_S} s of processor time")

    if sys.platform != "linux":
        yield
        return
    import resource

    limits, handler = resource.getrlimit(resource.RLIMIT_AS), signal.signal(signal.SIGPROF, stop)
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + CAP_BYTES, limits[1]))
    signal.setitimer(signal.ITIMER_PROF, CAP_S)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)
        signal.signal(signal.SIGPROF, handler)
        resource.setrlimit(resource.RLIMIT_AS, limits)


def survive(path, read, named, rounds=ROUNDS):
    original, rng, refused = path.read_bytes(), random.Random(path.name), 0
    read()
    for _ in range(rounds):
        path.write_bytes(damaged(original, rng))
        try:
            with capped():
                read()
        except InputError as error:
            assert str(named) in str(error)
            refused += 1
    assert refused


def cloud(encoding):
    return lambda path: PointCloud.from_xyz_points(CORNERS.repeat(4, axis=0)).save(path, encoding)


WORLDS = {
    "a.obj": samples.obj(faces=MIXED),
    "text.stl": samples.stl(),
    "binary.stl": lambda path: write_mesh(path, CORNERS, TRIANGLES),
    "text.ply": samples.ply(faces=MIXED),
    "mixed.ply": samples.ply(faces=MIXED, encoding="binary_big_endian"),
    "binary.ply": lambda path: write_mesh(path, CORNERS, TRIANGLES),
    "wide.ply": samples.ply().encode("utf-16"),
    "a.dae": samples.dae(NODES),
    "holed.dae": samples.dae(surface=HOLED),
    "a.gltf": samples.gltf(nodes=[{"mesh": 0, "rotation": [0, 0, 0, 1], "scale": [1, 2, 3]}]),
    "a.glb": lambda path: write_mesh(path, CORNERS, TRIANGLES),
    "text.pcd": samples.pcd(),
    "binary.pcd": cloud(Encoding.BINARY),
    "compressed.pcd": cloud(Encoding.BINARY_COMPRESSED),
    "a.world": gazebo.world(
        gazebo.include("model://ground_plane", gazebo.pose("0 0 1 0 0 0 1", 'rotation_format="quat_xyzw"')),
        gazebo.model(gazebo.link("<capsule><radius>0.1</radius><length>2</length></capsule>")),
        gazebo.model(gazebo.link("<plane><normal>1 0 0</normal><size>2 3</size></plane>"), name="wall"),
        f"<state>{gazebo.model(gazebo.pose('1 2 3 0 0 1'), '<scale>1 2 3</scale>')}</state>",
    ),
    "a.urdf": gazebo.robot(*map(gazebo.urdf_link, "ab"), gazebo.joint("a", "b", 'xyz="1 2 3" rpy="0 0 1"')),
    "a.ot": lambda path: save_ot(path, CORNERS[:2], CORNERS[2:3], 0.5),
    "a.xyz": "//X,Y,Z,I\n" + lines(np.pad(CORNERS, ((0, 0), (0, 1)))),
    "a.pts": "8\n" + lines(CORNERS),
    "a.las": lambda path: save_las(path, CORNERS),
    "a.laz": lambda path: save_las(path, CORNERS, version="1.2"),
    "a.e57": lambda path: save_e57(path, [(CORNERS, pose_at(1))]),
    "draco.gltf": draco_gltf(),
    "a.bt": lambda path: write_bt(path, CORNERS, 0.5, CORNERS + 1),
}


@pytest.mark.parametrize("name", WORLDS)
def test_damaged_worlds(tmp_path, name):
    path, content = tmp_path / name, WORLDS[name]
    content(path) if callable(content) else saved(path, content)

    def read():
        vertices, faces = load_geometry(path)
        assert np.isfinite(vertices).all() and faces.min() == 0 and faces.max() == len(vertices) - 1

    survive(path, read, path, ROUNDS // (10 if name.endswith(".laz") else 1))  # each starts a process


@pytest.mark.parametrize(
    ("name", "text", "read"),
    [
        ("a.map", "type octile\nheight 2\nwidth 3\nmap\n.@T\n...\n", read_map),
        ("a.3dmap", "voxel 2 3 4\n1 2 3\n0 0 1\n", read_map),
        ("a.scen", "version 1\n0 a.map 3 2 0 0 1 1 1.5\n", read_scenarios),
        ("a.3dscen", "version 1\na.3dmap\n1 2 3 4 5 6 7.5 1.1\n", read_scenarios),
    ],
)
def test_damaged_moving_ai_files(tmp_path, name, text, read):
    path = saved(tmp_path / name, text)
    survive(path, lambda: read(path), path)


@pytest.mark.parametrize(
    "name",
    [
        *(
            "tum/depth.txt",
            "tum/groundtruth.txt",
            "tum/intrinsics.txt",
            "tum/0.png",
            "replica/cam_params.json",
        ),
        *(
            "named/poses.csv",
            "named/0.pcd",
            "open3d/trajectory.log",
            "open3d/intrinsic.json",
            "scannet/pose/0.txt",
            "kitti/0.bin",
            "kitti/calib.txt",
            "kitti/poses.txt",
            "flight/recording.json",
            "flight/frames/000000.npz",
        ),
    ],
)
def test_damaged_recordings(tmp_path, name):
    save_depth(tmp_path / "tum/0.png", np.arange(48).reshape(6, 8) * 500)
    saved(tmp_path / "tum/depth.txt", "0.5 0.png\n0.7 0.png\n")
    saved(tmp_path / "tum/groundtruth.txt", lines([t, *placement(pose_at(t))] for t in (0, 0.6, 1)))
    saved(tmp_path / "tum/intrinsics.txt", "5 5 3.5 2.5\n")
    save_depth(tmp_path / "replica/results/depth0.png", np.ones((6, 8)))
    saved(tmp_path / "replica/traj.txt", lines([pose_at(1).ravel()]))
    saved(
        tmp_path / "replica/cam_params.json", '{"camera": {"fx": 5, "fy": 5, "cx": 3, "cy": 2, "scale": 10}}'
    )
    saved(tmp_path / "kitti/0.bin", np.arange(40, dtype="<f4").tobytes())
    saved(tmp_path / "kitti/calib.txt", lines([pose_at(2)[:3].ravel()], "Tr: "))
    saved(tmp_path / "kitti/poses.txt", lines([pose_at(1)[:3].ravel()]))
    saved(tmp_path / "named/0.pcd", samples.pcd().replace("POINTS", "VIEWPOINT 1 2 3 1 0 0 0\nPOINTS"))
    saved(tmp_path / "named/times.txt", "0.5\n")
    saved(tmp_path / "named/poses.csv", "#t [s],x,y,z,roll,pitch,yaw,v\n0,1,2,3,0,0,1,a\n1,1,2,4,0,1,1,b\n")
    for layout in ("open3d", "scannet"):
        save_depth(tmp_path / layout / "depth/0.png", np.ones((6, 8)))
        saved(tmp_path / layout / "intrinsic.json", '{"intrinsic_matrix": [5, 0, 0, 0, 5, 0, 3, 2, 1]}')
    saved(tmp_path / "open3d/trajectory.log", "0 0 1\n" + lines(pose_at(1)))
    saved(tmp_path / "scannet/pose/0.txt", lines(pose_at(1)))
    with RecordingWriter(tmp_path / "flight") as writer:
        writer.add(Scan.from_points(CORNERS, pose_at(1)))
    folder = tmp_path / name.partition("/")[0]

    def read():
        assert all(np.isfinite(scan.world_points).all() for scan in open_recording(folder))

    survive(tmp_path / name, read, folder)


@pytest.mark.parametrize(
    "part", ["/livox", "/depth/compressedDepth", "/depth/camera_info", "/odom", "/tf_static"]
)
def test_damaged_messages(tmp_path, monkeypatch, part):
    """Only a message's bytes are damaged: the bag around them is rosbags' to read."""
    bag, message = Recorder(tmp_path), tmp_path / "message"
    points = [bag.make("livox_ros_driver2/CustomPoint", 0, *point, 0, 0, 0) for point in CORNERS]
    header, data = (
        bag.header(0.5, "s"),
        np.frombuffer(bytes(12) + rvl(np.arange(48).reshape(6, 8) * 99), "u1"),
    )
    bag.add("/livox", 0.5, "livox_ros_driver2/CustomMsg", header, 0, 8, 0, np.zeros(3, "u1"), points)
    bag.add(
        "/depth/compressedDepth",
        0.5,
        "sensor_msgs/CompressedImage",
        header,
        "16UC1; compressedDepth rvl",
        data,
    )
    bag.camera("/depth/camera_info", 7)
    bag.messages[-1][2].D[0] = 0.3
    bag.odometry()
    bag.tf("base_link", "s", pose_at(1), "/tf_static")
    path, decode, first = bag.save(), bag_reader._decode, {}

    def swapped(channel, data):
        if channel.topic == part and first.setdefault(part, data) == data:
            data = message.read_bytes() if message.exists() else saved(message, data).read_bytes()
        return decode(channel, data)

    def read():
        scans = open_recording(path, topic=part if part == "/livox" else None)
        assert all(np.isfinite(scan.world_points).all() for scan in scans)

    monkeypatch.setattr(bag_reader, "_decode", swapped)
    read()
    survive(message, read, path, ROUNDS // 3)
