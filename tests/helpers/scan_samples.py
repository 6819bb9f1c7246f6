"""Point clouds, trees and meshes, written by the libraries that own their formats."""

import base64
from datetime import date

import DracoPy
import format_samples as samples
import laspy
import numpy as np
import octomap
import pye57
import pyproj


def save_las(path, points, system=None, version="1.4", classes=None, scale=0.001):
    header = laspy.LasHeader(point_format=6 if version == "1.4" else 3, version=version)
    header.offsets, header.scales = points.min(axis=0).round(), np.full(3, scale)
    header.creation_date = date(2020, 1, 1)
    if system:
        header.add_crs(pyproj.CRS(system))
    cloud = laspy.LasData(header)
    cloud.x, cloud.y, cloud.z = points.T
    if classes is not None:
        cloud.classification = classes
    cloud.write(path)
    return path


def save_e57(path, scans):
    """Each scan is its points and its pose."""
    with pye57.E57(str(path), mode="w") as file:
        for points, pose in scans:
            x, y, z, *vector, w = samples.placement(pose)
            data = {f"cartesian{axis}": column.copy() for axis, column in zip("XYZ", points.T, strict=True)}
            file.write_scan_raw(data, rotation=np.array([w, *vector]), translation=np.array([x, y, z]))
    return path


def save_ot(path, occupied, free, resolution):
    tree = octomap.OcTree(resolution)
    for points, is_occupied in ((occupied, True), (free, False)):
        for point in points:
            tree.updateNode(point, is_occupied)
    tree.write(str(path).encode())
    return path


def draco_gltf():
    data = DracoPy.encode(samples.CORNERS, samples.TRIANGLES, quantization_bits=16)
    packed = {"KHR_draco_mesh_compression": {"bufferView": 0, "attributes": {"POSITION": 0}}}
    return samples.gltf(
        "data:application/octet-stream;base64," + base64.b64encode(data).decode(),
        extensionsRequired=list(packed),
        meshes=[{"primitives": [{"attributes": {"POSITION": 0}, "indices": 1, "extensions": packed}]}],
        accessors=[
            {"componentType": 5126, "count": 8, "type": "VEC3"},
            {"componentType": 5123, "count": 36, "type": "SCALAR"},
        ],
        bufferViews=[{"buffer": 0, "byteLength": len(data)}],
    )
