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
    """How to read a recording.

    An option that is set overrides what the files state, and what they state overrides the default. Where
    neither settles a convention, the check compares the frames to find it.

    Raises:
        InputError: If a value is of the wrong kind or out of range.
    """

    topic: str | None = None
    """The topic of a bag's point clouds or depth images. It is needed if there are several."""
    info_topic: str | None = None
    """The topic of a bag's `CameraInfo`. By default it is matched to the images by namespace or frame id."""
    pose_topic: str | None = None
    """The topic of a bag's odometry or poses, to use instead of TF."""
    world_frame: str | None = None
    """The TF frame of a bag to map in. By default it is `map`, `world` or `odom`, or the root of the tree."""
    poses: str | None = None
    """A folder's pose file. By default it is found by its name, such as `poses.txt` or `groundtruth.txt`."""
    intrinsics: list[float] | None = None
    """`[fx,fy,cx,cy]` in pixels, used instead of a camera file, or of `CameraInfo` and its distortion."""
    depth_scale: float | None = None
    """The stored depth values per metre, such as 1000 for millimetres.

    The check tries 1, 100, 256, 500, 1000, 2000, 4000, 5000, 6553.5 and 10000.
    """
    max_range: float | None = None
    """Readings farther than this many metres are dropped."""
    stride: int = 1
    """Use every n-th frame of those that have a pose."""
    stationary: bool = False
    """Whether the sensor stood still. If so, no poses are read, and the map is in the sensor's own frame."""
    min_range: float | None = None
    """Readings nearer than this many metres are dropped."""
    check: bool = True
    """Whether to check that the frames agree under their poses, and so settle what the files leave open.

    With `false`, nothing is inferred from the frames, dropped or refused.
    """
    keep_body: bool = False
    """Whether to keep the vehicle's own returns, which move with the sensor and which the check drops."""
    quaternion: str | None = None
    """The order of a pose file's quaternions: `xyzw`, the default, or `wxyz`. The check tries both."""
    pose_direction: str | None = None
    """The direction of a pose file's transforms: `sensor_to_world`, the default, or `world_to_sensor`.

    The check tries both.
    """
    pose_units: str | None = None
    """The unit of a pose file's positions: `m`, the default, `cm` or `mm`. The check tries each."""
    pose_axes: str | None = None
    """Which frame the poses describe. The check tries each value that applies.

    `sensor`, the default, is the readings' own frame, which for a camera has X right and Y down. `body` has X
    forward and Z up, with readings in an optical frame. `frd` has X forward and Z down. `opengl` is a camera
    with Y up. `optical` is a camera, with a LiDAR's points. `calibrated` is the camera of `calib.txt`.
    """
    mounting: list[float] | None = None
    """The sensor's pose in the frame that the poses describe, as `[x,y,z,qx,qy,qz,qw]` in metres."""
    world_axes: str | None = None
    """The axes of the poses' world frame.

    `enu`, the default, leaves the world as it is. `ned`, `frd` and `optical` (Y down) are turned to have Z
    up.
    """
    cloud_frame: str | None = None
    """The frame that the clouds' points are in: `sensor`, the default, or `world`. The check tries both.

    With `world`, the rays start at the pose or at a PCD's `VIEWPOINT`.
    """
    depth_along: str | None = None
    """What depth is measured along: `axis`, the default, for the optical axis, or `ray` for each pixel's ray.

    The check tries both.
    """
    pose_shift: int | None = None
    """Frame n takes the pose of frame n plus this number. The check tries up to ±2."""
    time_offset: float | None = None
    """The seconds added to a frame's time to find its pose. The check tries up to ±2."""
    distortion: list[float] | None = None
    """OpenCV's lens coefficients `[k1,k2,p1,p2,k3,k4,k5,k6]`, or the first few of them.

    Give `[]` if the images are rectified.
    """
    point_width: int | None = None
    """How many float32 values each point of a `.bin` file has. By default it is inferred from the values."""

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
        """Return `intrinsics` as a 3×3 matrix, or None if they are not set."""
        if self.intrinsics is None:
            return None
        return camera_matrix(as_numbers(self.intrinsics, "env.intrinsics"), "env.intrinsics")

    def mount(self) -> Array | None:
        """Return `mounting` as a 4×4 transform, or None if it is not set."""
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
