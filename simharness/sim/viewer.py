"""A picture of the flight from behind the vehicle, and a window to show it in."""

import logging
from typing import Any
from xml.etree import ElementTree

import numpy as np

from simharness.core.arrays import Array
from simharness.core.camera import pixel_rays
from simharness.core.state import QUATERNION, at_rest, pose_of, yaw_of
from simharness.sim.capsules import draw_capsules
from simharness.sim.config import SensorConfig
from simharness.sim.depth_camera import DepthCamera
from simharness.sim.sensor import OPTICAL_TO_BODY
from simharness.sim.vehicle import URDF

VIEW = SensorConfig(width=480, height=360, fov_deg=80.0, min_range=0.0, max_range=40.0)
SEAT = np.array([-1.1, 0.0, 0.35])  # the viewpoint, from the vehicle, at the URDF's size
SKY, LEVEL, UPRIGHT, VEHICLE = np.array([[200, 220, 240], [150, 165, 135], [190, 170, 145], [235, 85, 40]])
MOVER = np.array([120, 95, 190])
LIGHT = np.array([0.35, 0.45, 0.82])


class ChaseView:
    """A camera that follows the vehicle through the mesh of `vertices`, (V, 3), and `faces`, (F, 3).

    `scale` is the vehicle's size as a multiple of the bundled URDF's.
    """

    def __init__(self, vertices: Array, faces: Array, scale: float) -> None:
        self._world = DepthCamera(vertices, faces, VIEW)
        self._vehicle = DepthCamera(*_vehicle_mesh(scale), VIEW)
        self._seat = SEAT * scale

    def draw(self, state: Array, movers: Array) -> Array:
        """Draw the vehicle in its true `state` among the (M, 5) capsules of `movers`, as (360, 480, 3) uint8.

        The vehicle shows through whatever would hide it.
        """
        pose = pose_of(at_rest(state[:QUATERNION], yaw_of(state)))
        pose[:3, 3] += pose[:3, :3] @ self._seat
        pose = pose @ OPTICAL_TO_BODY
        vehicle = self._vehicle.render(np.linalg.solve(pose_of(state), pose))
        on_vehicle = np.isfinite(vehicle)
        rays, still = pixel_rays(self._world.intrinsics, VIEW.height, VIEW.width), self._world.render(pose)
        draw_capsules(scene := still.copy(), rays, pose, movers, VIEW.min_range, VIEW.max_range)
        depth = np.where(on_vehicle, vehicle, np.minimum(scene, VIEW.max_range))[..., None]
        points = (rays * depth) @ pose[:3, :3].T
        normals = np.cross(np.gradient(points, axis=0), np.gradient(points, axis=1))
        normals /= np.linalg.norm(normals, axis=2, keepdims=True) + 1e-30
        colours = UPRIGHT + (LEVEL - UPRIGHT) * normals[..., 2:] ** 2
        colours[scene != still], colours[on_vehicle] = MOVER, VEHICLE
        colours *= 0.7 + 0.3 * (normals @ LIGHT)[..., None]
        return (colours + (SKY - colours) * depth / VIEW.max_range).astype(np.uint8)


class Window:
    """A Matplotlib window. Without a display it says so once and shows nothing."""

    def __init__(self) -> None:
        from matplotlib import pyplot

        self._figure = pyplot.figure(figsize=(6.4, 4.8))
        self._picture: Any = None
        if self._figure.canvas.required_interactive_framework:
            self._figure.show()
        else:
            logging.getLogger(__name__).warning("render_mode='human' found no display; use 'rgb_array'")

    def show(self, image: Array) -> None:
        """Show an RGB `image` in place of the last."""
        if self._picture is None:
            axes = self._figure.add_axes((0, 0, 1, 1))
            axes.set_axis_off()
            self._picture = axes.imshow(image)
        self._picture.set_data(image)
        if self._figure.canvas.required_interactive_framework:
            self._figure.canvas.draw_idle()
            self._figure.canvas.flush_events()

    def close(self) -> None:
        """Close the window."""
        from matplotlib import pyplot

        pyplot.close(self._figure)


def _vehicle_mesh(scale: float) -> tuple[Array, Array]:
    """The URDF's boxes and cylinders as triangles."""
    import trimesh

    parts = []
    for visual in ElementTree.parse(URDF).iter("visual"):
        origin, shape = next(visual.iter("origin")).attrib, next(visual.iter("geometry"))[0].attrib
        if "size" in shape:
            part = trimesh.creation.box(np.array(shape["size"].split(), float))
        else:
            part = trimesh.creation.cylinder(float(shape["radius"]), float(shape["length"]))
        part.apply_transform(trimesh.transformations.euler_matrix(*np.array(origin["rpy"].split(), float)))
        parts.append(part.apply_translation(np.array(origin["xyz"].split(), float)))
    mesh: Any = trimesh.util.concatenate(parts)
    return np.asarray(mesh.vertices) * scale, np.asarray(mesh.faces)
