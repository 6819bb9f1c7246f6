"""How to read a recording: the `env.*` keys, and the arguments of `open_recording`."""

from dataclasses import dataclass

import numpy as np

from simharness.core.arrays import Array, as_numbers, as_pose, as_positive
from simharness.core.errors import InputError
from simharness.core.registry import unknown_name
from simharness.formats.poses import pose_matrices
from simharness.formats.recordings.lens import camera_matrix

CHOICES = {
    "quaternion": ("xyzw", "wxyz"),
    "pose_direction": ("sensor_to_world", "world_to_sensor"),
    "pose_units": ("m", "cm", "mm"),
    "pose_axes": ("sensor", "body", "optical", "opengl", "frd", "calibrated"),
    "world_axes": ("enu", "ned", "frd", "optical"),
    "cloud_frame": ("sensor", "world"),
    "depth_along": ("axis", "ray"),
}
"""The values of each convention. The first holds where nothing says otherwise."""


@dataclass
class RecordingOptions:
    """How to read a recording. Each default is taken from the recording itself."""

    topic: str | None = None
    """A bag's PointCloud2 or depth Image topic."""
    info_topic: str | None = None
    """A bag's CameraInfo topic."""
    pose_topic: str | None = None
    """A bag's odometry or pose topic, used instead of TF."""
    world_frame: str | None = None
    """The TF frame to map in."""
    poses: str | None = None
    """A folder's pose file."""
    intrinsics: list[float] | None = None
    """[fx, fy, cx, cy] in pixels."""
    depth_scale: float | None = None
    """Stored depth values per metre: 1000 for millimetres."""
    max_range: float | None = None
    """Readings beyond this many metres are dropped."""
    stride: int = 1
    """Use every n-th frame."""
    stationary: bool = False
    """The sensor stood still: read no poses, and map in its own frame."""
    min_range: float | None = None
    """Readings nearer than this many metres are dropped."""
    check: bool = True
    """Check that the frames agree under their poses, and settle by that what the files leave open."""
    keep_body: bool = False
    """Keep the returns that ride along with the sensor, which the check otherwise drops."""
    quaternion: str | None = None
    """The order of a pose file's quaternions."""
    pose_direction: str | None = None
    """What a pose file's transforms map from and to."""
    pose_units: str | None = None
    """The unit of a pose file's positions."""
    pose_axes: str | None = None
    """The axes of the frame that the poses place."""
    mounting: list[float] | None = None
    """The sensor's pose in the frame that the poses place: [x, y, z, qx, qy, qz, qw]."""
    world_axes: str | None = None
    """The axes of the poses' world, which is turned to have Z up."""
    cloud_frame: str | None = None
    """The frame that the clouds' points are in."""
    depth_along: str | None = None
    """Whether depth is measured along the optical axis or along each pixel's ray."""
    pose_shift: int | None = None
    """Frame n takes the pose of frame n + pose_shift."""
    time_offset: float | None = None
    """Seconds added to a frame's time to find its pose."""
    distortion: list[float] | None = None
    """The lens's coefficients in OpenCV's order, k1 k2 p1 p2 k3 k4 k5 k6. [] if the images are rectified."""
    point_width: int | None = None
    """How many float32 values each point of a .bin file has."""

    def __post_init__(self) -> None:
        for name, least in (("stride", 1), ("point_width", 3)):
            value = getattr(self, name)
            is_unset = value is None and name != "stride"
            if not is_unset and (not isinstance(value, int | np.integer) or value < least):
                raise InputError(f"env.{name} must be a whole number from {least} up, not {value!r}")
        if not isinstance(self.pose_shift, int | np.integer | None):
            raise InputError(f"env.pose_shift must be a whole number, not {self.pose_shift!r}")
        for name in ("depth_scale", "max_range", "min_range"):
            if getattr(self, name) is not None:
                as_positive(getattr(self, name), f"env.{name}", or_zero=name == "min_range")
        if (self.min_range or 0) >= (self.max_range or np.inf):
            raise InputError("env.min_range must be less than env.max_range")
        for name, values in CHOICES.items():
            if getattr(self, name) not in (None, *values):
                raise unknown_name(f"value of env.{name}", str(getattr(self, name)), values)
        if self.time_offset is not None:
            self._numbers("time_offset", [()], "a number of seconds")
        if self.distortion is not None:
            self._numbers("distortion", [(count,) for count in range(9)], "a list of up to 8 numbers")
        self.camera()
        self.mount()

    def camera(self) -> Array | None:
        """`intrinsics` as a 3×3 matrix."""
        if self.intrinsics is None:
            return None
        return camera_matrix(as_numbers(self.intrinsics, "env.intrinsics"), "env.intrinsics")

    def mount(self) -> Array | None:
        """`mounting` as a 4×4 matrix."""
        if self.mounting is None:
            return None
        values = self._numbers("mounting", [(7,)], "[x,y,z,qx,qy,qz,qw]")
        if not 0.9 < np.linalg.norm(values[3:]) < 1.1:
            raise InputError("env.mounting must end in a quaternion of length 1")
        return as_pose(pose_matrices(values), "env.mounting")

    def _numbers(self, name: str, shapes: list[tuple[int, ...]], form: str) -> Array:
        values = as_numbers(getattr(self, name), f"env.{name}")
        if np.shape(getattr(self, name)) not in shapes or not np.isfinite(values).all():
            raise InputError(f"env.{name} must be {form}, not {getattr(self, name)!r}")
        return values
