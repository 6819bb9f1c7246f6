import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from world_helpers import box, joined, sheet, two_rooms, write_obj

from simharness import InputError, planners
from simharness.worlds import describe, load_world
from simharness.worlds.world_file import read_world_file

SITE = """\
format: 1
meshes:
  - path: rooms.obj  # beside this file
bounds: [[0, 0, 0], [16, 8, 3]]
start: [2, 2, 1.5]
goal: [14, 2, 1.5]
via:
  - [8, 6, 1.5]
"""


@pytest.fixture
def rooms(tmp_path):
    return write_obj(tmp_path / "rooms.obj", two_rooms())


def world_file(folder, text, encoding="utf-8"):
    (folder / "café site.yaml").write_bytes(text.encode(encoding))
    return folder / "café site.yaml"


def is_flyable(world):
    world.field.bounds = world.bounds
    return planners.create("bubblestar").plan(world.field, world.start, world.goal, 0.35).status == "success"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_world_file_however_saved(rooms, encoding):
    text = SITE.replace("\n", "\r\n").replace("\n  -", "\n\t-")
    world = load_world(world_file(rooms.parent, text, encoding))
    assert world.name == "café site" and len(world.faces) == 36
    assert [*world.start, *world.goal, *world.via[0]] == [2, 2, 1.5, 14, 2, 1.5, 8, 6, 1.5]


def test_options_override_the_file(rooms):
    world = load_world(world_file(rooms.parent, SITE), goal=[3, 6, 1], via=[], bounds=[[1, 1, 0], [7, 7, 3]])
    assert (world.start.tolist(), world.goal.tolist(), world.via.shape) == ([2, 2, 1.5], [3, 6, 1], (0, 3))
    assert world.bounds[1].tolist() == [7, 7, 3]


def test_meshes_are_converted_then_scaled_rotated_and_moved(tmp_path):
    write_obj(tmp_path / "floor.obj", sheet([-20, -20], [20, 20]))
    write_obj(tmp_path / "crate.obj", box([0, 0, -200], [100, 300, 0]))  # 1 × 2 × 3 m once Y is turned up
    crate = (
        "{path: crate.obj, units: cm, up: y, scale: [-2, 1, 1], rotation: [0, 0, 90], position: [5, 6, 0]}"
    )
    world = load_world(world_file(tmp_path, f"meshes: [floor.obj, {crate}]"))
    placed = world.vertices[4:]
    np.testing.assert_allclose([placed.min(axis=0), placed.max(axis=0)], [[3, 4, 0], [5, 6, 3]], atol=1e-9)
    np.testing.assert_allclose(world.field.distance([4, 5, 1.5]), [-1])  # mirroring keeps it solid


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format: 1", "format: 2", "format is 2"),
        ("start:", "strat:", "did you mean 'start'"),
        ("goal:", "start:", "line 6: 'start' is given twice"),
        ("[2, 2, 1.5]", "[2, 2]", "start must be 3 finite numbers"),
        ("[2, 2, 1.5]", "[2, .nan, 1]", "start must be 3 finite numbers"),
        ("[2, 2, 1.5]", "{x: 2}", "start must be an array of numbers"),
        ("[2, 2, 1.5]", "[2, 2, 1.5", "not valid YAML"),
        ("[2, 2, 1.5]", "[2, 2, 9]", r"start \[2,2,9\] is outside the flight bounds"),
        ("[8, 6, 1.5]", "[8, 60, 1.5]", "via point .* is outside"),
        ("[16, 8, 3]", "[16, -8, 3]", "a lower and an upper corner"),
        ("[16, 8, 3]", "[16000, 8, 3]", "past the limit"),
        ("path: rooms.obj", "path: other.obj", "other.obj"),
        ("path: rooms.obj", "{path: rooms.obj, scale: 0}", "scale must not be zero"),
        ("path: rooms.obj", "{path: rooms.obj, scale: 1000}", "past the limit"),
        ("path: rooms.obj", "{path: rooms.obj, units: yards}", "yards"),
        ("path: rooms.obj", "{path: rooms.obj, pos: [0, 0, 0]}", "unknown key 'pos'"),
        ("path: rooms.obj", "{scale: 2}", "needs a path"),
        ("  - path: rooms.obj", "", "names no mesh"),
        ("format: 1", "name: &a [*a, *a]", "aliases expand"),
        (SITE, "just words", "key: value"),
    ],
)
def test_a_bad_world_file_is_named_with_the_cause(rooms, old, new, message):
    with pytest.raises(InputError, match=f"café site.yaml.*{message}"):
        load_world(world_file(rooms.parent, SITE.replace(old, new)))


@given(st.lists(st.tuples(st.integers(0, len(SITE) - 1), st.sampled_from(b'\0\xff\n:-[]{}&*!#"x9'))))
def test_damaged_bytes_give_a_world_file_or_an_input_error(tmp_path_factory, damage):
    content = bytearray(SITE.encode())
    for index, byte in damage[:3]:
        content[index] = byte
    path = tmp_path_factory.getbasetemp() / "damaged.yaml"
    path.write_bytes(content)
    try:
        assert read_world_file(path).meshes
    except InputError as error:
        assert "damaged.yaml" in str(error)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("forrest", {}, "did you mean 'forest'"),
        ("forest", {"layout": -1}, "env.layout"),
        ("forest", {"route": 1.5}, "env.route"),
        ("forest", {"units": "mm"}, "env.units"),
        ("forest", {"goal": [1, 2]}, "env.goal"),
        ("site.obj", {"layout": 1}, "env.layout applies only"),
    ],
)
def test_bad_options(name, options, message):
    with pytest.raises(InputError, match=message):
        load_world(name, **options)


def test_a_start_against_a_wall_is_left_for_the_task_to_report(rooms):
    assert load_world(rooms, start=[0.05, 2, 1]).start.tolist() == [0.05, 2, 1]


@pytest.mark.parametrize("given", [{}, {"start": [2, 2, 1.5]}, {"goal": [14, 2, 1.5]}])
def test_missing_endpoints_are_distant_and_reachable(rooms, given):
    world = load_world(rooms, **given)
    assert all(getattr(world, key).tolist() == point for key, point in given.items())
    assert abs(world.start[0] - world.goal[0]) > 9 and is_flyable(world)


def test_picked_endpoints_prefer_indoors(tmp_path):
    world = load_world(write_obj(tmp_path / "site.obj", joined(two_rooms(), sheet([-15, -15], [30, 25]))))
    ends = np.array([world.start, world.goal])
    assert (ends > 0).all() and (ends < [16, 8, 3]).all()


@pytest.mark.parametrize(
    "mesh",
    [
        sheet([0, 0], [10, 10]),
        box([0, 0, 0], [0.3, 6, 3]),
        joined(box([0, 0, 0], [0.2, 0.2, 3]), box([5, 5, 0], [5.2, 5.2, 3])),
    ],
    ids=["flat", "one wall", "no floor"],
)
def test_bounds_leave_room_to_fly(tmp_path, mesh):
    world = load_world(write_obj(tmp_path / "thing.obj", mesh))
    assert np.linalg.norm(world.start - world.goal) > 4 and is_flyable(world)


def test_implausible_sizes_get_a_hint(tmp_path):
    vertices, faces = two_rooms()
    millimetres = write_obj(tmp_path / "mm.obj", (vertices * 1000, faces))
    with pytest.raises(InputError, match="units=mm"):
        load_world(millimetres)
    text = describe(load_world(millimetres, units="mm"))
    assert "16.0 × 8.0 × 3.0 m, 36 triangles" in text and "hint" not in text
    assert "env.units=m " in describe(load_world(write_obj(tmp_path / "m.obj", two_rooms()), units="cm"))
    assert "env.up=y" in describe(load_world(write_obj(tmp_path / "y.obj", (vertices[:, [0, 2, 1]], faces))))


@pytest.mark.parametrize(
    "name",
    [
        "meshes/aws_robomaker_warehouse_ShelfE_01_collision.DAE",
        "meshes/habitat_simple_room.glb",
        "meshes/mpl_levine.stl",
        "meshes/parking_garage.dae",
        "octomap/forest0.bt",
        "octomap/geb079.bt",
        "pointclouds/pcl_room_scan1.pcd",
        "pointclouds/pcl_samp11-utm.pcd",
        "pointclouds/small_gicp_source.ply",
    ],
)
@pytest.mark.slow
def test_public_files_get_a_flyable_route(data, name):
    world = load_world(data / name)
    assert np.linalg.norm(world.start - world.goal) > 0.25 * np.ptp(world.bounds, axis=0).max()
    assert is_flyable(world)


def test_a_leading_zero_is_not_octal_and_a_colon_is_not_base_60(tmp_path):
    (path := tmp_path / "a.yaml").write_text("meshes: [{path: a.obj}]\nstart: [010, -011, 1.5]\n")
    assert read_world_file(path).route["start"].tolist() == [10, -11, 1.5]
    path.write_text("meshes: [{path: a.obj}]\nstart: [1:30, 0, 0]\n")
    with pytest.raises(InputError, match="1:30"):
        read_world_file(path)


def test_a_survey_can_be_given_for_any_world():
    assert load_world("garage", survey=[[30, 8, 1.3]]).survey.tolist() == [[30, 8, 1.3]]
    with pytest.raises(InputError, match="survey point"):
        load_world("garage", survey=[[300, 8, 1.3]])
