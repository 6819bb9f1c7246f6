"""glTF 2.0, as text or GLB. Only positions, indices and nodes are read, so textures may be missing."""

import base64
import json
import struct
from functools import cache
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError, import_extra
from simharness.formats.files import blame, read_bytes
from simharness.formats.geometry.polygons import as_indices, fan, strip
from simharness.formats.geometry.shape import Shape, flatten_scene
from simharness.formats.limits import MAX_INSTANCES, MAX_POINTS, MAX_TRIANGLES, check_count
from simharness.formats.poses import pose_matrices
from simharness.formats.text import decode

_COMPONENTS = {5120: "i1", 5121: "u1", 5122: "<i2", 5123: "<u2", 5125: "<u4", 5126: "<f4"}
_WIDTHS = {"SCALAR": 1, "VEC3": 3, "VEC4": 4}
_POINTS, _TRIANGLES, _STRIP, _FAN = 0, 4, 5, 6
_DRACO = "KHR_draco_mesh_compression"
_COMPRESSIONS = ("EXT_meshopt_compression", "KHR_meshopt_compression")
# What JSON of the wrong structure raises on its way through the reader.
_DAMAGE = (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError, struct.error)


def read_gltf(path: Path, part: str | None = None) -> Shape:
    """Read the glTF or GLB file at `path`, with Y up. With `part`, only the nodes or meshes of that name."""
    with blame(path, *_DAMAGE):
        document = _Document(path)

        def is_chosen(node: dict[str, Any]) -> bool:
            mesh = document.tree["meshes"][node["mesh"]] if "mesh" in node else {}
            return part is None or part in (node.get("name"), mesh.get("name"))

        return Shape(*flatten_scene(document.roots(), document.expand, is_chosen), up="y")


def _split_glb(data: bytes) -> tuple[bytes, bytes]:
    """The JSON and the binary chunk."""
    version, total, length = struct.unpack_from("<3I", data, 4)
    if version != 2:
        raise InputError(f"it is glTF version {version}; only version 2 is read")
    if total > len(data):
        raise InputError(f"it is truncated: it has {len(data):,} of its {total:,} bytes")
    return data[20 : 20 + length], data[28 + length :]


class _Document:
    def __init__(self, path: Path) -> None:
        data = read_bytes(path)
        data, self.chunk = _split_glb(data) if data.startswith(b"glTF") else (data, b"")
        self.folder, self.tree = path.parent, json.loads(decode(data))
        if not str(self.tree["asset"]["version"]).startswith("2"):
            raise InputError(f"it is glTF version {self.tree['asset']['version']}; only version 2 is read")
        for name in set(_COMPRESSIONS).intersection(self.tree.get("extensionsRequired", [])):
            raise InputError(f"it is compressed with {name}; export it without compression")
        used = (
            each.get("extensions", {}) for mesh in self.tree.get("meshes", []) for each in mesh["primitives"]
        )
        if _DRACO in self.tree.get("extensionsRequired", []) and not any(_DRACO in each for each in used):
            raise InputError("it requires Draco, but no mesh has Draco's data; export it without compression")
        self.buffer, self.mesh, self.accessor = cache(self._buffer), cache(self._mesh), cache(self._accessor)

    def roots(self) -> list[dict[str, Any]]:
        nodes = self.tree.get("nodes", [])
        if self.tree.get("scenes"):
            return [nodes[i] for i in self.tree["scenes"][self.tree.get("scene", 0)].get("nodes", [])]
        children = {child for node in nodes for child in node.get("children", [])}
        tops = [node for i, node in enumerate(nodes) if i not in children]
        return tops or [{"mesh": i} for i in range(len(self.tree.get("meshes", [])))]

    def expand(self, node: dict[str, Any]) -> tuple[Array, list[Shape], list[dict[str, Any]]]:
        children = [self.tree["nodes"][i] for i in node.get("children", [])]
        if instancing := node.get("extensions", {}).get("EXT_mesh_gpu_instancing"):
            return _transform(node), [], children + self._instances(node, instancing["attributes"])
        if "mesh" not in node:
            return _transform(node), [], children
        weights = node.get("weights", self.tree["meshes"][node["mesh"]].get("weights", []))
        return _transform(node), self.mesh(node["mesh"], tuple(weights)), children

    def _instances(self, node: dict[str, Any], attributes: dict[str, int]) -> list[dict[str, Any]]:
        columns = {name.lower(): self.accessor(index) for name, index in attributes.items() if name[0] != "_"}
        count = min(map(len, columns.values()))
        check_count(count, MAX_INSTANCES, "scene nodes")
        mesh = {key: node[key] for key in ("mesh", "weights") if key in node}
        return [mesh | {name: rows[i] for name, rows in columns.items()} for i in range(count)]

    def _mesh(self, index: int, weights: tuple[float, ...]) -> list[Shape]:
        shapes = []
        for primitive in self.tree["meshes"][index]["primitives"]:
            mode = primitive.get("mode", _TRIANGLES)
            if "POSITION" not in primitive["attributes"] or mode not in (_POINTS, _TRIANGLES, _STRIP, _FAN):
                continue
            vertices, triangles = self._unpacked(primitive)
            if vertices.shape[1] != 3:
                raise InputError("its positions do not have three coordinates")
            for weight, target in zip(weights, primitive.get("targets", []), strict=False):
                if weight and "POSITION" in target:
                    vertices = vertices + float(weight) * self.accessor(target["POSITION"]).reshape(
                        vertices.shape
                    )
            if mode == _POINTS or triangles is not None:
                shapes.append(Shape(vertices) if triangles is None else Shape(vertices, triangles))
                continue
            corners = np.arange(len(vertices))
            if "indices" in primitive:
                corners = as_indices(self.accessor(primitive["indices"]).ravel(), len(vertices))
            check_count(len(corners) // (3 if mode == _TRIANGLES else 1), MAX_TRIANGLES, "triangles")
            faces = (
                strip(corners) if mode == _STRIP else fan(corners) if mode == _FAN else corners.reshape(-1, 3)
            )
            shapes.append(Shape(vertices, faces))
        return shapes

    def _unpacked(self, primitive: dict[str, Any]) -> tuple[Array, Array | None]:
        """A primitive's positions, and its triangles if Draco holds them."""
        index, packed = primitive["attributes"]["POSITION"], primitive.get("extensions", {}).get(_DRACO)
        accessor = self.tree["accessors"][index]
        if packed is None or "bufferView" in accessor:  # or it has a plain copy too
            return self.accessor(index), None
        check_count(accessor["count"], MAX_POINTS, "vertices")
        draco, length = (
            import_extra("DracoPy", "scans"),
            self.tree["bufferViews"][packed["bufferView"]]["byteLength"],
        )
        data = self._view({"bufferView": packed["bufferView"]}, "u1", (length, 1)).tobytes()
        try:
            mesh = draco.decode(data)
        except Exception as error:  # DracoPy's own errors have no other base
            raise InputError(f"its Draco data is damaged ({error})") from error
        vertices = np.asarray(mesh.points, np.float64).reshape(-1, 3)
        if accessor.get("normalized"):
            vertices = np.maximum(vertices / np.iinfo(_COMPONENTS[accessor["componentType"]]).max, -1)
        return vertices, as_indices(np.ravel(getattr(mesh, "faces", [])), len(vertices)).reshape(-1, 3)

    def _accessor(self, index: int) -> Array:
        accessor = self.tree["accessors"][index]
        check_count(accessor["count"], MAX_POINTS, "vertices or indices")
        kind, shape = (
            np.dtype(_COMPONENTS[accessor["componentType"]]),
            (accessor["count"], _WIDTHS[accessor["type"]]),
        )
        values = self._view(accessor, kind, shape) if "bufferView" in accessor else np.zeros(shape, kind)
        if sparse := accessor.get("sparse"):
            where = self._view(
                sparse["indices"], _COMPONENTS[sparse["indices"]["componentType"]], (sparse["count"], 1)
            )
            values = values.copy()
            values[where[:, 0]] = self._view(sparse["values"], kind, (sparse["count"], shape[1]))
        if accessor.get("normalized") and kind.kind != "f":
            return np.maximum(values / np.iinfo(kind).max, -1)
        return values

    def _view(self, source: dict[str, Any], kind: Any, shape: tuple[int, int]) -> Array:
        view, width = self.tree["bufferViews"][source["bufferView"]], np.dtype(kind).itemsize
        data = self.buffer(view["buffer"])
        start = view.get("byteOffset", 0) + source.get("byteOffset", 0)
        stride = view.get("byteStride") or width * shape[1]
        if min(start, stride) < 0 or start + (shape[0] - 1) * stride + width * shape[1] > len(data):
            raise InputError("it is truncated or damaged: a mesh runs past the end of its buffer")
        return np.ndarray(shape, kind, data, start, (stride, width))

    def _buffer(self, index: int) -> bytes:
        uri = self.tree["buffers"][index].get("uri")
        if uri is None:
            return self.chunk
        if uri.startswith("data:"):
            return base64.b64decode(uri.partition(",")[2])
        if "://" in uri or uri.startswith(("//", "\\\\")):
            raise InputError(
                f"its buffer is at {uri[:200]}, and nothing is downloaded; put it beside the file"
            )
        literal = self.folder / uri
        return read_bytes(literal if literal.is_file() else self.folder / unquote(uri).replace("\\", "/"))


def _transform(node: dict[str, Any]) -> Array:
    if "matrix" in node:
        return np.array(node["matrix"], float).reshape(4, 4).T
    placement = np.array([*node.get("translation", [0, 0, 0]), *node.get("rotation", [0, 0, 0, 1])], float)
    return pose_matrices(placement.reshape(7)) * np.array([*node.get("scale", [1, 1, 1]), 1], float)


def write_glb(path: Path, vertices: Array, faces: Array) -> None:
    """Write `vertices`, (V, 3) in metres with Z up, and `faces`, (F, 3), to the GLB file `path`.

    The file has Y up, as glTF specifies. Its node carries the mesh's offset, which single precision would
    lose.
    """
    import trimesh

    upright = vertices[:, [0, 2, 1]] * [1, 1, -1]
    placement = np.eye(4)
    placement[:3, 3] = upright.mean(axis=0).round()
    scene = trimesh.Scene()
    scene.add_geometry(trimesh.Trimesh(upright - placement[:3, 3], faces, process=False), transform=placement)
    path.write_bytes(scene.export(file_type="glb"))
