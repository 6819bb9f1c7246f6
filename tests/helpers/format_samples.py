"""Small files of each format, and measures to compare what is read from them."""

import base64
import json
import struct

import numpy as np
from PIL import Image
from scipy.spatial.transform import Rotation

CORNERS = np.array([[x, y, z] for x in (0, 1.5) for y in (0, 2) for z in (0, 3)], float)
QUADS = np.array([[0, 1, 3, 2], [4, 6, 7, 5], [0, 4, 5, 1], [2, 3, 7, 6], [0, 2, 6, 4], [1, 5, 7, 3]])
TRIANGLES = QUADS[:, [0, 1, 2, 0, 2, 3]].reshape(-1, 3)
BOX_AREA, BOX_VOLUME = 27, 9


def area(geometry):
    a, b, c = np.moveaxis(geometry.vertices[geometry.faces], 1, 0)
    return np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2


def volume(geometry):
    """Positive only if the surface faces outwards."""
    return np.linalg.det((geometry.vertices - geometry.vertices[0])[geometry.faces]).sum() / 6


def bounds(geometry):
    return np.stack([geometry.vertices.min(axis=0), geometry.vertices.max(axis=0)])


def saved(path, content):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


def lines(rows, prefix=""):
    return "".join(prefix + " ".join(map(str, row)) + "\n" for row in rows)


def obj(vertices=CORNERS, faces=QUADS):
    return lines(vertices, "v ") + lines([np.add(face, 1) for face in faces], "f ")


def stl():
    facets = [
        f"facet normal 0 0 0\nouter loop\n{lines(CORNERS[t], 'vertex ')}endloop\nendfacet\n"
        for t in TRIANGLES
    ]
    return f"solid vertex of a box\n{''.join(facets)}endsolid box\n"


def ply(vertices=CORNERS, faces=QUADS, encoding="ascii"):
    header = f"ply\nformat {encoding} 1.0\nelement vertex {len(vertices)}\n"
    header += "".join(f"property double {axis}\n" for axis in "xyz")
    header += (
        f"element face {len(faces)}\nproperty list uchar int vertex_indices\nproperty uchar red\nend_header\n"
    )
    if encoding == "ascii":
        return header + lines(vertices) + lines([len(face), *face, 7] for face in faces)
    order = "<" if "little" in encoding else ">"
    body = b"".join(struct.pack(f"{order}B{len(face)}iB", len(face), *face, 7) for face in faces)
    return header.encode() + np.asarray(vertices, order + "f8").tobytes() + body


def pcd(points=CORNERS):
    header = "VERSION .7\nFIELDS x y z\nSIZE 4 4 4\nTYPE F F F\nCOUNT 1 1 1\n"
    return header + f"WIDTH {len(points)}\nHEIGHT 1\nPOINTS {len(points)}\nDATA ascii\n" + lines(points)


def dae(nodes='<node><instance_geometry url="#box"/></node>', asset="<up_axis>Z_UP</up_axis>", **parts):
    source = '<input semantic="NORMAL" offset="0" source="#gone"/>'
    source += '<input semantic="VERTEX" offset="1" source="#v"/>'
    tag, body = parts.get("surface") or (
        "polylist",
        f"<vcount>{'4 ' * 6}</vcount><p>{dae_indices(QUADS)}</p>",
    )
    return f"""<?xml version="1.0" encoding="utf-8"?>
<COLLADA xmlns="http://www.collada.org/2005/11/COLLADASchema" version="1.4.1"><asset>{asset}</asset>
<library_images><image id="i"><init_from>missing.png</init_from></image></library_images>
<library_geometries><geometry id="box"><mesh><source id="p"><float_array id="a">
{lines(parts.get("vertices", CORNERS))}</float_array></source>
<vertices id="v"><input semantic="POSITION" source="#p"/></vertices>
<{tag} material="gone">{source}{body}</{tag}></mesh></geometry></library_geometries>
<library_nodes><node id="part"><instance_geometry url="#box"/></node></library_nodes>
<library_visual_scenes><visual_scene id="s">{nodes}</visual_scene></library_visual_scenes>
<scene><instance_visual_scene url="#s"/></scene></COLLADA>"""


def dae_indices(indices):
    return " ".join(f"99 {index}" for index in np.ravel(indices))


GLTF_BUFFER = CORNERS.astype("<f4").tobytes() + TRIANGLES.astype("<u2").tobytes()


def gltf(uri=None, **changes):
    tree = {
        "asset": {"version": "2.0"},
        "scenes": [{"nodes": [0]}],
        "nodes": [{"mesh": 0}],
        "meshes": [{"primitives": [{"attributes": {"POSITION": 0}, "indices": 1}]}],
        "accessors": [
            {"bufferView": 0, "componentType": 5126, "count": 8, "type": "VEC3"},
            {"bufferView": 0, "byteOffset": 96, "componentType": 5123, "count": 36, "type": "SCALAR"},
        ],
        "bufferViews": [{"buffer": 0, "byteLength": len(GLTF_BUFFER)}],
        "buffers": [
            {"uri": uri or "data:application/octet-stream;base64," + base64.b64encode(GLTF_BUFFER).decode()}
        ],
        "images": [{"uri": "missing.png"}],
    }
    return json.dumps(tree | changes, indent=1)


def pose_at(time):
    """A steady screw motion, which interpolation reproduces exactly."""
    pose = np.eye(4)
    pose[:3, :3] = Rotation.from_rotvec(np.array([0.3, -0.5, 0.8]) * time).as_matrix()
    pose[:3, 3] = np.array([1.0, 2.0, 0.5]) * time + [3, 0, 1]
    return pose


def placement(pose):
    return [*pose[:3, 3], *Rotation.from_matrix(pose[:3, :3]).as_quat()]


def save_depth(path, values):
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(np.asarray(values).astype(np.uint16)).save(path, format="PNG")
    return path
