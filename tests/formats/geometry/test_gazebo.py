import math

import format_samples as samples
import numpy as np
import pybullet
import pytest
import trimesh
from format_samples import CORNERS, area, bounds, saved, volume
from gazebo_samples import (
    BRICK,
    CUBE,
    include,
    install,
    joint,
    link,
    mesh,
    model,
    pose,
    robot,
    sdf,
    urdf_link,
    world,
)
from PIL import Image

from simharness.core.errors import InputError
from simharness.formats.geometry.gazebo.resources import FUEL_VARIABLES, PATH_VARIABLES
from simharness.formats.geometry.loading import load_geometry, load_shape
from simharness.mappers.truth import Truth

TURN = f"0 0 {math.pi / 2}"


@pytest.fixture(autouse=True)
def no_installed_models(monkeypatch, tmp_path):
    for name in (*PATH_VARIABLES, *FUEL_VARIABLES, "AMENT_PREFIX_PATH"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))


@pytest.fixture
def site(tmp_path):
    """Deep enough that no other test's folder is searched."""
    return tmp_path / "src" / "site"


@pytest.fixture
def read(site):
    return lambda *parts: load_geometry(saved(site / "worlds/a.world", world(*parts)))


def assert_box(geometry, centre, size):
    expected = np.add(centre, np.multiply([[-0.5], [0.5]], size))
    np.testing.assert_allclose(bounds(geometry), expected, atol=1e-9)


ROUND = "<radius>0.7</radius><length>3</length>"
SOLIDS = {
    BRICK: ([1, 2, 4], 8),
    f"<cylinder>{ROUND}</cylinder>": ([1.4, 1.4, 3], math.pi * 0.49 * 3),
    f"<cone>{ROUND}</cone>": ([1.4, 1.4, 3], math.pi * 0.49),
    f"<capsule>{ROUND}</capsule>": ([1.4, 1.4, 4.4], math.pi * 0.49 * (3 + 0.7 * 4 / 3)),
    "<sphere><radius>2</radius></sphere>": ([4, 4, 4], math.pi * 32 / 3),
    "<ellipsoid><radii>1 2 3</radii></ellipsoid>": ([2, 4, 6], math.pi * 8),
}


@pytest.mark.parametrize("shape", SOLIDS)
def test_shapes_have_their_size_and_volume_and_are_solid(read, shape):
    geometry = read(model(link(shape), pose("5 6 7 0 0 0")))
    assert_box(geometry, [5, 6, 7], SOLIDS[shape][0])
    assert volume(geometry) == pytest.approx(SOLIDS[shape][1], rel=0.01)
    assert Truth(*read(model(link(shape)), model(link(), pose("50 50 50 0 0 0")))).distance([0, 0, 0]) < 0


@pytest.mark.parametrize("radius", [0.03, 0.4, 6])
def test_a_capsule_is_within_4_mm(read, radius):
    geometry = read(model(link(f"<capsule><radius>{radius}</radius><length>2</length></capsule>")))
    points = np.random.default_rng(0).normal(0, 1 + radius, (500, 3))
    exact = np.linalg.norm(points - np.clip(points, [0, 0, -1], [0, 0, 1]), axis=1) - radius
    np.testing.assert_allclose(Truth(*geometry).closest(points)[0], np.abs(exact), atol=0.004)


def at(x, frame):
    return pose(f"{x} 0 0 0 0 0", f'relative_to="{frame}"')


TURNED = pose(f"10 0 0 {TURN}")
ARM = model(link(CUBE.replace("1 1 1", "0 0 0"), pose(f"0 3 0 {TURN}"), name="tip"), name="arm")
POSED = {
    "nested": (
        model(TURNED, model(pose("1 0 0 0 0 0"), link(BRICK, pose("0 2 0 0 0 0"), pose("0 0 3 0 0 0")))),
        [8, 1, 3],
    ),
    "degrees": (model(link(), pose("1 2 3 0 0 90", 'degrees="true"')), [1, 2, 3]),
    "quaternion": (model(link(), pose("1 2 3 0 0 2 2", 'rotation_format="quat_xyzw"')), [1, 2, 3]),
    "empty": (model(link(inside="<pose/>"), pose(f"1 2 3 {TURN}", 'frame=""')), [1, 2, 3]),
    "world frame": (model(link(), at(2, "f")) + f'<frame name="f">{TURNED}</frame>', [10, 2, 0]),
    "attached": (
        model(
            link(inside=at(2, "f")), '<frame name="f" attached_to="b"/>', f'<link name="b">{TURNED}</link>'
        ),
        [10, 2, 0],
    ),
    "joint": (
        model(
            link(inside=at(2, "j")),
            f'<joint name="j"><child>b</child>{pose("0 0 1 0 0 0")}</joint><link name="b">{TURNED}</link>',
        ),
        [10, 2, 1],
    ),
    "collision": (model(TURNED, link(BRICK, pose("7 7 7 1 1 1"), at(2, "__model__"))), [10, 2, 0]),
    "scoped": (
        model(ARM.replace('"arm" >', f'"arm">{at(5, "")}'), link(inside=at(2, "arm::tip"))),
        [5, 5, 0],
    ),
    "placement": (
        model(link(inside=pose("0 3 0 0 0 0")), TURNED, attributes='placement_frame="link"'),
        [10, 0, 0],
    ),
}


@pytest.mark.parametrize("name", POSED)
def test_poses(read, name):
    """Each ends with the brick turned by a quarter."""
    assert_box(read(POSED[name][0]), POSED[name][1], [2, 1, 4])


def assert_as_pybullet(path, load):
    """Its boxes and spheres, by the distance from points outside them."""
    client = pybullet.connect(pybullet.DIRECT)
    try:
        bodies = np.ravel(load(str(path), physicsClientId=client))
        probe = pybullet.createCollisionShape(pybullet.GEOM_SPHERE, radius=0.1, physicsClientId=client)
        points = np.random.default_rng(0).uniform(-7, 7, (150, 3))
        ask = {"bodyB": -1, "distance": 99, "collisionShapeB": probe, "physicsClientId": client}
        theirs = np.array(
            [
                0.1
                + min(
                    hit[8]
                    for b in bodies
                    for hit in pybullet.getClosestPoints(b, collisionShapePositionB=p, **ask)
                )
                for p in points
            ]
        )
    finally:
        pybullet.disconnect(client)
    outside = theirs > 0.2
    assert outside.sum() > 100
    np.testing.assert_allclose(
        Truth(*load_geometry(path)).closest(points)[0][outside], theirs[outside], atol=0.006
    )


def test_sdf_agrees_with_pybullet(site):
    """Its loader ignores the pose of a lone link and of its collision, so only the models are posed."""
    poses = (pose(" ".join(map(str, row))) for row in np.random.default_rng(1).uniform(-3, 3, (3, 6)))
    shapes = [BRICK, "<sphere><radius>0.7</radius></sphere>", CUBE]
    models = [model(next(poses), link(shape), name=number) for number, shape in enumerate(shapes)]
    assert_as_pybullet(saved(site / "a.sdf", world(*models)), pybullet.loadSDF)


def test_urdf_agrees_with_pybullet(site):
    rng = np.random.default_rng(2)

    def origin():
        return 'xyz="{} {} {}" rpy="{} {} {}"'.format(*rng.uniform(-2, 2, 6))

    shapes = ['<box size="1 2 4"/>', '<sphere radius="0.7"/>', '<capsule radius="0.3" length="2"/>']
    links = [
        urdf_link(name, shape, origin()) for name, shape in zip("cbad", [*shapes, shapes[0]], strict=True)
    ]
    joints = [joint(*pair, origin()) for pair in ("bc", "ab", "ad")]
    assert_as_pybullet(saved(site / "a.URDF", robot(*links, *joints)), pybullet.loadURDF)


def test_an_origin_may_turn_by_a_quaternion_and_carry_extensions(site):
    turned = urdf_link("a", origin='xyz="5 0 0" quat_xyzw="0 0 1 1" tool:note="any"')
    assert_box(load_geometry(saved(site / "a.urdf", robot(turned))), [5, 0, 0], [2, 1, 4])


def test_an_include_replaces_the_pose_and_name_of_its_model(site, read):
    install(site / "models/brick", link(inside=pose("0 3 0 0 0 0")), pose("0 0 9 0 0 0"))
    assert_box(read(include("model://brick")), [0, 3, 9], [1, 2, 4])
    assert_box(read(include("model://brick/", TURNED)), [7, 0, 0], [2, 1, 4])
    assert_box(read(model(include("model://brick"), TURNED)), [7, 0, 9], [2, 1, 4])
    assert_box(
        read(include("model://brick", TURNED, "<placement_frame>link</placement_frame>")),
        [10, 0, 0],
        [2, 1, 4],
    )
    merged = model(include("model://brick", attributes='merge="true"'), link(inside=at(1, "link"), name="b"))
    assert_box(read(merged), [0.5, 3, 9], [2, 2, 4])
    state = f'<state><model name="two">{pose("4 0 9 0 0 0")}</model></state>'
    assert_box(
        read(include("model://brick"), include("model://brick", "<name>two</name>"), state),
        [2, 3, 9],
        [5, 2, 4],
    )


@pytest.mark.parametrize(
    "folder", ["worlds", "worlds/models", "models", "my_models", "..", "../../home/.gazebo/models"]
)
def test_models_are_found_beside_the_world(site, read, folder):
    install((site / folder).resolve() / "big brick", link())
    for uri in ("model://big brick", "https://fuel.example.invalid/1.0/Owner/models/big%20brick/2"):
        assert volume(read(include(uri))) == pytest.approx(8)


@pytest.mark.parametrize(
    "variable", ["GAZEBO_MODEL_PATH", "GZ_SIM_RESOURCE_PATH", "IGN_GAZEBO_RESOURCE_PATH"]
)
def test_models_are_found_by_gazebos_variables(tmp_path, site, read, monkeypatch, variable):
    install(tmp_path / "elsewhere/brick", link())
    (site / "brick").mkdir(parents=True)  # a folder of that name that is no model
    monkeypatch.setenv(variable, f":{tmp_path}/none:{tmp_path}/elsewhere")
    assert volume(read(include("model://brick"))) == pytest.approx(8)


def test_model_config_names_the_newest_file(site, read):
    install(site / "models/thing", link(CUBE))
    saved(site / "models/thing/new.urdf", robot(urdf_link("a")))
    versions = '<sdf version="1.9">model.sdf</sdf><sdf version="1.10"> new.urdf </sdf>'
    saved(
        site / "models/thing/model.config",
        f"\n<?xml version='1.0'?><model><name>R&D</name>{versions}</model>",
    )
    assert volume(read(include("model://thing"))) == pytest.approx(8)


def test_meshes_take_their_unit_and_scale_but_not_their_up_axis(site, read):
    saved(site / "models/part/meshes/a.DAE", samples.dae(asset='<unit meter="0.5"/><up_axis>Y_UP</up_axis>'))
    for uri in ("model://part/meshes/a.DAE", "meshes/a.DAE", f"file://{site}/models/part/meshes/a.DAE"):
        install(site / "models/part", link(mesh(uri, "-2 4 2")))
        geometry = read(include("model://part"))
        assert_box(geometry, [-0.75, 2, 1.5], [1.5, 4, 3])
        assert volume(geometry) == pytest.approx(18)


def test_a_millimetre_mesh_in_a_package(site):
    saved(site / "meshes/a.obj", samples.obj(CORNERS * 1000))
    shape = '<mesh filename="package://site/meshes/a.obj" scale="0.001 0.001 0.001"/>'
    assert_box(
        load_geometry(saved(site / "urdf/a.urdf", robot(urdf_link("a", shape)))), [0.75, 1, 1.5], [1.5, 2, 3]
    )


def test_the_state_overrides_poses_in_the_worlds_frame(read):
    nested = model(
        pose("50 0 0 0 0 0"), model(link(inside=pose("1 0 0 0 0 0")), pose("0 0 1 0 0 0"), name="in")
    )

    def stated(*parts):
        return read(nested, f"<state>{model(*parts)}{model(TURNED, name='gone')}</state>")

    moved = pose("0 5 0 0 0 0")
    assert_box(stated(TURNED), [10, 1, 1], [2, 1, 4])
    assert_box(stated(TURNED, model(moved, name="in")), [1, 5, 0], [1, 2, 4])
    assert_box(stated(TURNED, model(f'<link name="link">{moved}</link>', name="in")), [0, 5, 0], [1, 2, 4])
    assert_box(stated("<scale>2 3 1</scale>"), [51, 0, 1], [2, 6, 4])
    changes = f"<insertions>{model(link(CUBE), name='new')}</insertions><deletions><name>m</name></deletions>"
    assert_box(read(nested, f"<state>{changes}</state>"), [0, 0, 0], [1, 1, 1])


def test_a_plane_keeps_its_size_but_lies_under_everything(read):
    def plane(size, normal="0 0 1"):
        return model(link(f"<plane><normal>{normal}</normal><size>{size}</size></plane>"), name="ground")

    assert_box(read(plane("30 20")), [0, 0, 0], [30, 20, 0])
    assert_box(read(plane("30 20", "0 2 0")), [0, 0, 0], [30, 0, 20])
    assert Truth(*read(plane("1 1"), model(link(), pose("40 0 9 0 0 0")))).distance(
        [41, 0, 1]
    ) == pytest.approx(1)
    assert_box(read(plane("1e5 1e5"), model(link())), [0, 0, 0], [201, 202, 4])
    assert area(read(include("model://sun"), include("model://ground_plane"))) == 100 * 100


def test_what_is_left_out_is_said(site):
    ghost = f'<link name="ghost"><visual><geometry>{CUBE}</geometry></visual></link>'
    shape = load_shape(saved(site / "a.world", world(model(link(), ghost), '<actor name="a"/>')))
    assert len(shape.faces) == 12
    assert shape.notes == (
        "left out of a.world: links with no <collision> (1)",
        "left out of a.world: actors (1)",
    )


def test_xml_that_gazebo_tolerates(site):
    text = world(
        f"<!-- -- {model(link(CUBE))} -->", "<gz:x a='b&c'/><p><![CDATA[<!-- &]]></p>", model(link())
    )
    assert volume(load_geometry(saved(site / "a.world", "<!-- licence -->\n" + text))) == pytest.approx(8)


def test_every_missing_model_and_mesh_is_named(site, read):
    install(site / "models/shelf", include("model://bolt"), link(mesh("model://shelf/gone.dae")))
    fuel = "https://fuel.example.invalid/1.0/Owner/models/Table"
    with pytest.raises(InputError, match="Nothing is downloaded") as refusal:
        read(*map(include, ["model://shelf", "model://crate", "model://crate", fuel]))
    for name in ("model://bolt", "model://shelf/gone.dae", "model://crate", fuel):
        assert str(refusal.value).count(name) == 1


def test_include_loops_and_explosions_are_refused(site, read):
    install(site / "models/a", include("model://b"))
    install(site / "models/b", include("../a"))
    with pytest.raises(InputError, match=r"b/model\.sdf: line 4: .*includes itself"):
        read(include("model://a"))
    install(site / "models/0", link())
    for level in range(1, 61):
        install(site / f"models/{level}", *[include(f"model://{level - 1}")] * (10 if level < 8 else 1))
    with pytest.raises(InputError, match="links and shapes is past the limit"):
        read(include("model://7"))
    with pytest.raises(InputError, match="nested models is past the limit"):
        read(include("model://60"))


BALL = "<sphere><radius>50</radius></sphere>"
REFUSED = {
    "entities": ('<!DOCTYPE sdf [<!ENTITY a "aa"><!ENTITY b "&a;&a;">]><sdf>&b;</sdf>', "never expanded"),
    "deep": (sdf("<a>" * 5000 + "</a>" * 5000), "nested past the limit"),
    "deep models": (world("<model>" * 60 + "</model>" * 60), "nested models"),
    "many": (world("<link/>" * 200_001), "parts of one model or world is past the limit"),
    "triangles": (world(*[model(link(BALL))] * 100), "triangles is past the limit"),
    "cut": (world(model(link()))[:-30], "line 5: it is truncated"),
    "other": ("<launch/>", "<launch>, not <sdf>"),
    "empty": (world(include("model://sun")), "no <collision> geometry"),
    "heightmap": (world(model(link("<heightmap/>"))), "line 5: <heightmap> names no file"),
    "submesh": (world(model(link("<mesh><submesh/></mesh>"))), "<submesh>"),
    "population": (world("<population/>"), "<population> needs a <model>"),
    "scene as mesh": (world(model(link(mesh("a.world")))), "extension is not one of"),
    "short pose": (world(model(link(), pose("1 2 3"))), "line 6: <pose> needs 6 numbers"),
    "nan": (world(model(link(), pose("1 2 nan 0 0 0"))), "needs 6 numbers"),
    "format": (world(model(link(), pose("0", 'rotation_format="wxyz"'))), "quat_xyzw"),
    "no size": (world(model(link("<box><sise>1 2 3</sise></box>"))), "<box> needs 3 numbers for its size"),
    "negative": (world(model(link(BALL.replace("50", "-1")))), "negative radius"),
    "no frame": (world(model(link(inside=at(1, "gone")))), "the frame 'gone'"),
    "frame loop": (world(model(link(inside=at(1, "link")))), "back to itself"),
    "xacro": (robot("<xacro:wall/>"), "xacro first"),
    "variable": (robot(urdf_link("a", '<box size="${a} 1 1"/>')), "xacro first"),
    "joint loop": (robot(urdf_link("a"), urdf_link("b"), joint("a", "b"), joint("b", "a")), "form a loop"),
    "no link": (robot(urdf_link("a"), joint("a", "b")), "'b', which is not a link"),
    "misspelt xyz": (robot(urdf_link("a", origin='xzy="1 0 0"')), "line 2: <origin> has the attribute 'xzy'"),
    "misspelt rpy": (robot(urdf_link("a"), urdf_link("b"), joint("a", "b", 'ryp="1 0 0"')), "'ryp'"),
    "misspelt origin": (robot(urdf_link("a", origin='xyz="1 0 0"')).replace("origin", "orgin"), "<orgin>"),
    "misspelt scale": (robot(urdf_link("a", '<mesh filename="a.stl" scael="2 2 2"/>')), "'scael'"),
    "misspelt degrees": (world(model(link(), pose("0 0 0 0 0 90", 'degree="true"'))), "'degree'"),
    "origin as text": (robot(urdf_link("a")).replace("<origin />", "<origin>1 0 0</origin>"), "attributes"),
    "two turns": (robot(urdf_link("a", origin='rpy="0 0 1" quat_xyzw="0 0 0 1"')), "both rpy and"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals(site, name):
    with pytest.raises(InputError, match=rf"a\.world: .*{REFUSED[name][1]}"):
        load_geometry(saved(site / "a.world", REFUSED[name][0]))


def centres(geometry):
    """Of the boxes that it is made of, in order."""
    return geometry.vertices.reshape(-1, 8, 3).mean(axis=1)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("merge_same_name", [[5, 0, 2], [5, 0, 3]]),
        ("frame_attribute_in_1_7", [[1, 0, 0], [1, 2, 3]]),
        ("state_1_12", [[5, 0, 0]]),
        ("ghost_collision", [[0, 0, 0]]),
    ],
)
def test_awkward_files_give_libsdformats_answers(data, name, expected):
    np.testing.assert_allclose(centres(load_geometry(data / f"awkward/{name}.sdf")), expected, atol=1e-12)


def test_frame_counts_only_before_version_1_7(site):
    text = world(
        model(f'<link name="a">{pose("1 0 0 0 0 0")}</link>', link(CUBE, pose("1 2 3 0 0 0", 'frame="a"')))
    )
    for version, x in (("1.6", 2), ("1.10", 1)):
        assert_box(load_geometry(saved(site / "a.sdf", text.replace("1.9", version))), [x, 2, 3], [1, 1, 1])


def test_a_state_reaches_the_links_of_a_merged_model(site, read):
    install(site / "models/brick", link())
    state = f'<state><model name="m"><link name="link">{pose("4 0 0 0 0 0")}</link></model></state>'
    assert_box(read(model(include("model://brick", attributes='merge="true"')), state), [4, 0, 0], [1, 2, 4])


@pytest.mark.parametrize(
    ("shape", "size"),
    {
        "box": [1, 1, 1],
        "sphere": [2, 2, 2],
        "cylinder": [2, 2, 1],
        "capsule": [1, 1, 2],
        "cone": [2, 2, 1],
    }.items(),
)
def test_default_sizes_are_libsdformats(read, shape, size):
    assert_box(read(model(link(f"<{shape}/>"))), [0, 0, 0], size)


def test_a_urdf_has_gazebos_pose_and_lends_its_frames(site, read):
    arm = urdf_link("a", '<box size="0 0 0"/>'), urdf_link("b"), joint("a", "b", 'xyz="0 2 0"')
    for reference in ("", 'reference="a"'):
        path = saved(site / "worlds/arm.urdf", robot(*arm, f"<gazebo {reference}>{TURNED}</gazebo>"))
        assert_box(load_geometry(path), [8, 0, 0], [2, 1, 4])
        assert_box(read(include("arm.urdf")), [8, 0, 0], [2, 1, 4])
    for frame, centre in (("a_b", [8, 1, 0]), ("b", [8, 1, 0]), ("__model__", [1, 0, 0])):
        found = read(include("arm.urdf"), model(link(CUBE), at(1, f"site::{frame}")))
        np.testing.assert_allclose(found.vertices[-8:].mean(axis=0), centre, atol=1e-9)


def visual(shape, inside=""):
    return f'<visual name="v">{inside}<geometry>{shape}</geometry></visual>'


def test_a_visual_that_differs_much_is_named_and_can_be_read_instead(site):
    plate, person = "<box><size>0.4 0.7 0.02</size></box>", "<box><size>0.4 0.7 1.8</size></box>"
    walker = model(link(plate, visual(person)), '<plugin filename="libwalk.so"/>', name="walker")
    crate = model(link(CUBE, visual(CUBE.replace("1 1 1", "1.1 1.1 1"))), pose("9 0 0 0 0 0"), name="crate")
    path = saved(site / "a.world", world(walker, crate))
    unlike, moved = load_shape(path).notes
    assert (
        "differs much" in unlike and "env.geometry=visual" in unlike and unlike.endswith("(1: walker::link)")
    )
    assert "plug-in" in moved and moved.endswith("(1: walker)")
    assert volume(load_shape(path, geometry="visual")) == pytest.approx(0.504 + 1.21)


def test_a_broken_visual_is_said_and_does_not_bar_the_collisions(site):
    path = saved(
        site / "a.world", world(model(link(CUBE, visual(mesh("gone.dae")) + visual("<box><a/></box>"))))
    )
    assert "<visual> cannot be read" in load_shape(path).notes[0]


def test_the_five_people_of_a_real_floor_plan_are_named(data):
    for note in (notes := load_shape(data / "gazebo/floorplan2_dynamic_5.world").notes):
        assert all(f"person{number}_" in note for number in range(1, 6))
    assert len(notes) == 2


def polyline(corners):
    return (
        "<polyline>"
        + "".join(f"<point>{x} {y}</point>" for x, y in corners)
        + "<height>2</height></polyline>"
    )


@pytest.mark.parametrize("turn", [1, -1])
def test_polylines_are_raised_with_their_holes(read, turn):
    outline = [(0, 0), (6, 0), (6, 3), (3, 3), (3, 6), (0, 6), (0, 0)][::turn]
    geometry = read(model(link(polyline(outline) + polyline([(1, 1), (2, 1), (2, 2), (1, 2)]))))
    assert_box(geometry, [3, 3, 1], [6, 6, 2])
    assert volume(geometry) == pytest.approx(2 * (27 - 1)) and area(geometry) == pytest.approx(
        2 * 26 + 2 * 28
    )


def test_a_heightmap_lies_as_in_gazebo_and_a_vast_one_is_cut(site):
    pixels = np.zeros((65, 65), np.uint8)
    pixels[16, 48], pixels[48, 16] = 200, 100  # north-east and south-west
    (site / "worlds").mkdir(parents=True)
    Image.fromarray(pixels).save(site / "worlds/hills.png")

    def terrain(side):
        shape = f"<heightmap><uri>hills.png</uri><size>{side} {side} 10</size><pos>1 0 2</pos></heightmap>"
        return saved(site / "worlds/a.world", world(model(link(shape))))

    vertices = load_geometry(terrain(64)).vertices
    np.testing.assert_allclose(vertices[vertices[:, 2] > 2], [[-15, -16, 7], [17, 16, 12]])
    with pytest.raises(InputError, match=r"set env\.bounds"):
        load_geometry(terrain(6400))
    part = load_shape(terrain(6400), bounds=np.array([[1590.0, 1590, 0], [1610, 1610, 20]])).vertices
    assert np.ptp(part[:, 0]) == 200 and part[part[:, 2].argmax()].tolist() == [1601, 1600, 12]


def test_a_submesh_is_taken_by_name_and_may_be_centred(site, read):
    text = "v 0 0 0\nv 1 0 0\nv 0 1 1\nv 5 5 5\nv 7 5 5\nv 5 9 7\no near\nf 1 2 3\no far\ng paint\nf 4 5 6\n"
    saved(site / "worlds/a.obj", text)

    def part(name, centred="false", file="a.obj"):
        submesh = f"<submesh><name>{name}</name><center>{centred}</center></submesh>"
        return read(model(link(f"<mesh><uri>{file}</uri>{submesh}</mesh>")))

    assert_box(part("far"), [6, 7, 6], [2, 4, 2])
    assert_box(part("far", "true"), [0, 0, 0], [2, 4, 2])
    with pytest.raises(InputError, match="no submesh named 'middle'"):
        part("middle")
    scene = trimesh.Scene()
    for name, x in (("near", 0), ("far", 5)):
        scene.add_geometry(
            trimesh.creation.box(), name, transform=trimesh.transformations.translation_matrix([x, 0, 0])
        )
    scene.export(site / "worlds/a.glb")
    assert_box(part("far", file="a.glb"), [5, 0, 0], [1, 1, 1])


def test_populations(read):
    def placed(kind, *parts):
        spread = (
            f"<distribution><type>{kind}</type><rows>2</rows><cols>3</cols><step>4 5 0</step></distribution>"
        )
        shown = (
            f"{model(link(CUBE))}{pose('10 0 0 0 0 0')}<model_count>4</model_count>{spread}{''.join(parts)}"
        )
        return centres(read(f'<population name="p">{shown}</population>')) - [10, 0, 0]

    region = "<box><size>8 6 0</size></box>"
    np.testing.assert_allclose(placed("grid"), [[x, y, 0] for x in (-4, 0, 4) for y in (-2.5, 2.5)])
    np.testing.assert_allclose(placed("linear-x", region), [[x, 0, 0] for x in (-4, -2, 0, 2)], atol=1e-12)
    np.testing.assert_allclose(np.abs(placed("uniform", region)), [[2, 1.5, 0]] * 4, atol=0.6)
    drawn = placed("random", "<cylinder><radius>3</radius><length>0</length></cylinder>")
    assert len(np.unique(drawn, axis=0)) == 4 and np.linalg.norm(drawn, axis=1).max() < 3


def test_fuels_cache_gives_the_owners_newest_or_stated_version(tmp_path, read):
    cache = tmp_path / "home/.gz/fuel/fuel.example.invalid"
    for folder, shape in (("owner/models/big brick/9", CUBE), ("owner/models/big brick/10", BRICK)):
        install(cache / folder, link(shape))
    install(cache / "another/models/big brick/11", link(BALL))
    address = "https://fuel.example.invalid/1.0/Owner/models/Big%20Brick"
    assert [volume(read(include(address + version))) for version in ("", "/9")] == pytest.approx([8, 1])
