import json
from pathlib import Path

import format_samples as samples
import numpy as np
import pytest
import trimesh
from format_samples import BOX_AREA, BOX_VOLUME, CORNERS, QUADS, TRIANGLES, area, bounds, saved, volume

from simharness.core.errors import InputError
from simharness.formats.geometry.loading import load_geometry

BOX = np.array([[0, 0, 0], [1.5, 2, 3]])


def assert_box(geometry, expected=BOX):
    np.testing.assert_allclose(bounds(geometry), expected, atol=1e-6)
    assert (area(geometry), volume(geometry)) == pytest.approx((BOX_AREA, BOX_VOLUME))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.obj", {"file_type": "obj"}),
        ("a.STL", {"file_type": "stl"}),
        ("a.stl", {"file_type": "stl_ascii"}),
        ("a.Ply", {"file_type": "ply", "vertex_normal": True}),
        ("a.ply", {"file_type": "ply", "encoding": "ascii"}),
        ("a.glb", {"file_type": "glb"}),
    ],
)
def test_reads_what_trimesh_writes(tmp_path, name, options):
    mesh = trimesh.creation.icosphere(2).apply_scale([1, 2, 3]).apply_translation([5, 0, -1])
    geometry = load_geometry(saved(tmp_path / "mon café [1]" / name, mesh.export(**options)), up="z")
    np.testing.assert_allclose(geometry.vertices[geometry.faces], mesh.triangles, atol=1e-5)
    assert geometry.vertices.dtype == np.float64 and geometry.vertices.flags.c_contiguous


def test_reads_what_pycollada_wrote():
    mesh = trimesh.creation.icosphere(0).apply_scale([1, 2, 3]).apply_translation([5, 0, -1])
    geometry = load_geometry(Path(__file__).with_name("pycollada_icosahedron.dae"), up="z")
    np.testing.assert_allclose(geometry.vertices[geometry.faces], mesh.triangles, atol=1e-5)


@pytest.mark.parametrize("name", ["mpl_levine.stl", "habitat_simple_room.glb"])
def test_real_meshes_agree_with_trimesh(data, name):
    theirs = trimesh.load_scene(data / "meshes" / name).to_mesh()
    ours = load_geometry(data / "meshes" / name, up="z")
    np.testing.assert_allclose(bounds(ours), theirs.bounds, atol=1e-4)
    assert area(ours) == pytest.approx(theirs.area, rel=1e-5)


PYCOLLADA_READS = {  # the box and area that version 0.9.3 finds, in metres
    "parking_garage.dae": ([[-5, -19, -0.00001], [25, 59, 19.50001]], 13440.041),
    "aws_robomaker_warehouse_ShelfE_01_collision.DAE": (
        [[-1.959123, -0.439996, 0.029291], [1.959192, 0.439726, 2.642669]],
        40.038238,
    ),
}


@pytest.mark.parametrize("name", PYCOLLADA_READS)
def test_real_collada_agrees_with_pycollada(data, name):
    ours, (box, surface) = load_geometry(data / "meshes" / name), PYCOLLADA_READS[name]
    np.testing.assert_allclose(bounds(ours), box, atol=1e-4)
    assert area(ours) == pytest.approx(surface, rel=1e-5)


@pytest.mark.parametrize("encoding", ["ascii", "binary_little_endian", "binary_big_endian"])
@pytest.mark.parametrize("faces", [QUADS, [*TRIANGLES[:2], *QUADS[1:]], [*QUADS[1:], *TRIANGLES[:2]]])
def test_ply_with_quads_and_mixed_faces(tmp_path, encoding, faces):
    assert_box(load_geometry(saved(tmp_path / "a.ply", samples.ply(faces=faces, encoding=encoding))))


def test_ply_triangle_strips(tmp_path):
    strips = [index for a, b, c, d in QUADS for index in (a, b, d, c, -1)]
    text = samples.ply(faces=[strips]).replace("element face", "element tristrips")
    assert_box(load_geometry(saved(tmp_path / "a.ply", text)))


def test_obj_as_exporters_write_it(tmp_path):
    text = "mtllib missing.mtl\n# from C:\\models\\\n" + samples.lines([[*v, 1, 0, 0] for v in CORNERS], "v ")
    text += "vt 0 0\nvn 0 0 1\nusemtl gone\ns off\nl 1 2\nv 900 900 900\n"
    text += "".join(f"f {a - 9}/1/1 {b + 1}//1 \\\n {c + 1}/1 {d + 1}\n" for a, b, c, d in QUADS)
    assert_box(load_geometry(saved(tmp_path / "a.obj", text)))


def test_obj_that_ends_with_loose_edges(tmp_path):
    assert_box(load_geometry(saved(tmp_path / "a.obj", samples.obj() + "f 1 8\nf 2 7\n")))


def test_binary_stl_that_begins_with_solid(tmp_path):
    data = trimesh.Trimesh(CORNERS, TRIANGLES).export(file_type="stl")
    assert_box(load_geometry(saved(tmp_path / "a.stl", b"solid part".ljust(80) + data[80:] + b"\n")))


def test_binary_stl_whose_count_was_left_at_zero(tmp_path):
    data = trimesh.Trimesh(CORNERS, TRIANGLES).export(file_type="stl")
    assert_box(load_geometry(saved(tmp_path / "a.stl", data[:80] + bytes(4) + data[84:])))


def test_degenerate_and_nan_faces_are_dropped(tmp_path):
    text = samples.obj() + "v nan 0 0\nv -1.#IND00 0 0\nv 0 0 700\nf 1 2 9\nf 1 2 10\nf 1 1 2\nf 1 2 11\n"
    assert_box(load_geometry(saved(tmp_path / "a.obj", text)))


@pytest.mark.parametrize("seed", range(12))
def test_concave_polygons_keep_their_area(tmp_path, seed):
    rng = np.random.default_rng(seed)
    count = 4 + seed * 3
    angles = (np.arange(count) + rng.uniform(0, 0.9, count)) * 2 * np.pi / count
    x, y = rng.uniform(0.2, 5, count) * [np.cos(angles), np.sin(angles)]
    outline = np.stack([x, y, 0 * x], axis=1) @ samples.pose_at(seed)[:3, :3]
    geometry = load_geometry(saved(tmp_path / "a.obj", samples.obj(outline, [range(count)])))
    assert area(geometry) == pytest.approx((x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2)


@pytest.mark.parametrize("kind", ["obj", "ply"])
@pytest.mark.parametrize("first", range(8))
def test_a_doorway_in_one_polygon_stays_open(tmp_path, first, kind):
    wall = [[x, 0, z] for x, z in [(0, 0), (2, 0), (2, 2), (3, 2), (3, 0), (5, 0), (5, 3), (0, 3)]]
    text = getattr(samples, kind)(wall, [np.roll(range(8), first)])
    assert area(load_geometry(saved(tmp_path / f"a.{kind}", text))) == 13


def test_dae_windows_stay_open(tmp_path):
    squares = [(0, 0, 9), (1, 1, 2), (5, 1, 2), (4, 6, 1)]
    wall = [[x + s * u, 0, z + s * v] for x, z, s in squares for u, v in [(0, 0), (1, 0), (1, 1), (0, 1)]]
    loops = [samples.dae_indices(range(4 * i, 4 * i + 4)) for i in range(4)]
    body = f"<ph><p>{loops[0]}</p>{''.join(f'<h>{loop}</h>' for loop in loops[1:])}</ph>"
    path = saved(tmp_path / "a.dae", samples.dae(vertices=wall, surface=("polygons", body)))
    assert area(load_geometry(path)) == pytest.approx(81 - 4 - 4 - 1)


@pytest.mark.parametrize(
    ("tag", "runs"), [("polygons", QUADS), ("trifans", QUADS), ("tristrips", QUADS[:, [0, 1, 3, 2]])]
)
def test_dae_surface_kinds(tmp_path, tag, runs):
    body = "".join(f"<p>{samples.dae_indices(run)}</p>" for run in runs)
    assert_box(load_geometry(saved(tmp_path / "a.dae", samples.dae(surface=(tag, body)))))


def test_dae_transforms_apply_in_order_and_keep_precision(tmp_path):
    nodes = """<node><translate>500000.001 5400000.001 0</translate><rotate>0 0 2 90</rotate>
        <node><scale>-1 1 1</scale><instance_node url="#part"/></node></node>"""
    geometry = load_geometry(saved(tmp_path / "a.dae", samples.dae(nodes)))
    assert_box(geometry, np.array([[-2, -1.5, 0], [0, 0, 3]]) + np.array([500000.001, 5400000.001, 0]))
    assert geometry.vertices[:, 1].max() == pytest.approx(5400000.001, abs=1e-6, rel=0)


def test_stated_units_and_up_axis_apply_unless_overridden(tmp_path):
    path = saved(tmp_path / "a.dae", samples.dae(asset='<unit meter="0.0254"/><up_axis>Y_UP</up_axis>'))
    np.testing.assert_allclose(bounds(load_geometry(path)), np.array([[0, -3, 0], [1.5, 0, 2]]) * 0.0254)
    np.testing.assert_allclose(bounds(load_geometry(path, "ft", "z")), BOX * 0.3048)
    sideways = saved(tmp_path / "b.dae", samples.dae(asset="<up_axis>X_UP</up_axis>"))
    assert_box(load_geometry(sideways), [[-2, -3, 0], [0, 0, 1.5]])
    with pytest.raises(InputError, match="mm"):
        load_geometry(path, units="furlong")


def test_gltf_scene_with_instances_and_separate_buffers(tmp_path):
    scene = trimesh.Scene()
    scene.add_geometry(trimesh.Trimesh(CORNERS, TRIANGLES), "a", "box", transform=samples.pose_at(1))
    scene.graph.update("b", "a", matrix=samples.pose_at(2), geometry="box")
    for name, content in scene.export(file_type="gltf").items():
        saved(tmp_path / name, content)
    geometry = load_geometry(tmp_path / "model.gltf", up="z")
    np.testing.assert_allclose(bounds(geometry), scene.bounds, atol=1e-5)
    assert volume(geometry) == pytest.approx(2 * BOX_VOLUME)


def test_gltf_is_y_up_and_scales_before_it_rotates(tmp_path):
    node = {"mesh": 0, "translation": [0, 10, 0], "rotation": [0, 0, 0.5**0.5, 0.5**0.5], "scale": [-1, 1, 1]}
    saved(tmp_path / "my box.bin", samples.GLTF_BUFFER)
    geometry = load_geometry(saved(tmp_path / "a.gltf", samples.gltf("my%20box.bin", nodes=[node])))
    assert_box(geometry, [[-2, -3, 8.5], [0, 0, 10]])


def test_gltf_sparse_accessor(tmp_path):
    positions, indices = json.loads(samples.gltf())["accessors"]
    del positions["bufferView"]
    where = {"bufferView": 0, "byteOffset": len(samples.GLTF_BUFFER), "componentType": 5121}
    positions["sparse"] = {"count": 7, "indices": where, "values": {"bufferView": 0, "byteOffset": 12}}
    saved(tmp_path / "a.bin", samples.GLTF_BUFFER + bytes(range(1, 8)))
    path = saved(tmp_path / "a.gltf", samples.gltf("a.bin", accessors=[positions, indices]))
    assert_box(load_geometry(path, up="z"))


DOUBLING = [{"children": [i + 1, i + 1]} for i in range(40)] + [{"mesh": 0}]
REFUSED = {
    "empty.stl": (b"", "empty"),
    "blank.obj": ("\n \n", "no data"),
    "lfs.ply": ("version https://git-lfs.github.com/spec/v1\noid sha256:4d7a\nsize 12\n", "git lfs pull"),
    "mislabelled.stl": (samples.ply(), "is a PLY file"),
    "text.stl": ("Not Found", "no STL facets"),
    "noise.obj": (np.random.default_rng(0).bytes(4000), "binary data"),
    "other.fbx": ("x", r"\.obj"),
    "faceless.obj": (samples.obj(faces=[]), "no faces"),
    "index.obj": (samples.obj() + "f 1 2 99\n", "not among its 8"),
    "word.obj": ("v 0 0 0\n\nv 1 x 0\n", "line 3"),
    "flat.obj": ("v 0 0 0\nf 1 1 1\n", "has an area"),
    "cut.stl": (samples.stl()[:700], "truncated"),
    "cut.ply": (samples.ply(encoding="binary_little_endian")[:-3], "truncated"),
    "cut.obj": (samples.obj()[:-5], "middle of a face"),
    "cut.pcd": (samples.pcd()[:-24], "truncated"),
    "cut.dae": (samples.dae()[:600], "truncated"),
    "claims.stl": (bytes(80) + b"\xff" * 4 + bytes(50), "cannot hold 4,294,967,295"),
    "claims.ply": (samples.ply().replace("vertex 8", "vertex 9000000000"), "past the limit"),
    "claims.pcd": (samples.pcd().replace("POINTS 8", "POINTS 9000000000"), "past the limit"),
    "claims.gltf": (samples.gltf().replace('"count": 8', '"count": 9000000000'), "past the limit"),
    "doubling.gltf": (samples.gltf(nodes=DOUBLING), "past the limit"),
    "loop.gltf": (samples.gltf(nodes=[{"children": [0]}]), "contains itself"),
    "remote.gltf": (samples.gltf("https://example.invalid/a.bin"), "nothing is downloaded"),
    "draco.gltf": (samples.gltf(extensionsRequired=["KHR_draco_mesh_compression"]), "without compression"),
    "millimetres.obj": (samples.obj(CORNERS * 1000), r"env\.units=mm \(3 m across"),
    "millimetres.pcd": (samples.pcd(CORNERS * 1000), r"env\.units=mm"),
    "nan.pcd": (samples.pcd(CORNERS * np.nan), "NaN"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refusals_name_the_file_once_and_the_cause(tmp_path, name):
    content, cause = REFUSED[name]
    with pytest.raises(InputError) as refusal:
        load_geometry(saved(tmp_path / name, content))
    assert str(refusal.value).count(str(tmp_path / name)) == 1
    assert refusal.match(f"{name}: .*{cause}")


def test_missing_file_and_folder(tmp_path):
    with pytest.raises(InputError, match="no such file"):
        load_geometry(tmp_path / "a.obj")
    with pytest.raises(InputError, match="not a file"):
        load_geometry(tmp_path)
