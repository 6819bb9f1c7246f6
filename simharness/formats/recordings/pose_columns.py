"""What the heading of a pose file says about its columns."""

import re
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from simharness.core.arrays import Array

_UNIT = re.compile(r"\s*[\[(]([^\])]*)[\])]")
_POSITION = {"", "p", "t", "pos", "position", "trans", "translation"}
_ROTATION = {"q", "quat", "quaternion", "orientation", "ori", "rot", "rotation"}
_RATES = {"v", "vel", "velocity", "twist", "linear", "angular", "acc", "cov", "covariance", "std", "sigma"}
_TIMES = ("stamp", "timestamp", "time", "t", "ts", "utime")
_SECONDS = {"s": 1.0, "sec": 1.0, "secs": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
_NANOSECONDS = {"nsec", "nsecs", "nanosec"}
_UNITS = {*_SECONDS, "m", "cm", "mm", "deg", "rad"}
_ANGLES = ("roll", "pitch", "yaw")
_QUATERNION = ("qx", "qy", "qz", "qw")
_MATRIX = tuple(f"r{row}{column}" for row in "123" for column in "123")


class Columns(NamedTuple):
    """Which column of a pose file holds each quantity, and the unit that its heading gives it."""

    places: dict[str, int]
    """The column of each of x, y, z, the parts of the rotation, and any of time and nsec."""
    units: dict[str, str]

    @property
    def has_quaternions(self) -> bool:
        """Whether the rotations are quaternions, and not matrices or angles."""
        return "qw" in self.places

    @property
    def has_scalar_first(self) -> bool:
        """Whether the rotations are quaternions whose w comes before their x."""
        return self.has_quaternions and self.places["qw"] < self.places["qx"]

    @property
    def tick_s(self) -> float:
        """The unit of the time column in seconds, which is 1 if the heading states none."""
        return _SECONDS.get(self.units.get("time", ""), 1.0)

    def times(self, values: dict[str, Array]) -> Array | None:
        """Return the times, (N,), in `values`, the file's columns by name, or None if it has no times."""
        return values["time"] + 1e-9 * values.get("nsec", 0) if "time" in values else None

    def rotations(self, values: dict[str, Array]) -> Array:
        """Return the rotations in `values`, the file's columns by name.

        They are quaternions, (N, 4), or matrices, (N, 3, 3). Angles become quaternions, which are NaN where
        an angle is not finite.
        """
        names = next(names for names in (_QUATERNION, _MATRIX, _ANGLES) if values.keys() >= set(names))
        parts = np.column_stack([values[name] for name in names])
        if names is not _ANGLES:
            return parts if names is _QUATERNION else parts.reshape(-1, 3, 3)
        is_known, unit = np.isfinite(parts).all(axis=1, keepdims=True), self.units["yaw"]
        angles = np.where(is_known, parts, 0)
        in_degrees = unit == "deg" or (unit != "rad" and np.abs(angles).max() > 2 * np.pi + 0.01)
        return np.where(is_known, Rotation.from_euler("xyz", angles, degrees=in_degrees).as_quat(), np.nan)


def named_columns(heading: str, width: int) -> Columns | None:
    """Return the columns that the line `heading` names, in a table of `width` columns.

    It returns None unless the line names a position and a rotation. Other words may stand before or after the
    names.
    """
    heading = _UNIT.sub(
        lambda unit: f"_{unit[1]}" if unit[1].lower() in _UNITS else "", heading.strip(' \t#%/"\ufeff')
    )
    heading = heading.replace('"', "").rpartition(": ")[2]
    separated = [name.strip() for name in re.split(r"[,;\t]", heading.rstrip(",;\t "))]
    words = re.split(r"[,;\s]+", heading.strip(",; \t"))
    layouts = [separated, [name for name in separated if name], words]
    if len(separated) < 7:  # in a table's own heading, a name too many would shift the columns
        layouts += [words[-width:], words[:width]]
    found = filter(None, (_columns(names) for names in layouts if len(names) == width))
    return max(found, key=lambda columns: len(columns.places), default=None)


def _columns(names: list[str]) -> Columns | None:
    index, units = dict[str, int](), dict[str, str]()
    for column, name in enumerate(names):
        tokens = re.findall(r"[a-z0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name).lower())
        unit = tokens.pop() if len(tokens) > 1 and tokens[-1] in _UNITS else ""
        # `rostopic echo -p` begins with the time of arrival, and the header's stamp follows.
        if (role := _role(tokens)) and (role not in index or (role == "time" and "header" in tokens)):
            index[role], units[role] = column, unit
    if "q0" in index:
        index |= {
            new: index[old]
            for new, old in zip(_QUATERNION, ("q1", "q2", "q3", "q0"), strict=True)
            if old in index
        }
    rotation = next((names for names in (_QUATERNION, _MATRIX, _ANGLES) if index.keys() >= set(names)), None)
    if rotation is None or not index.keys() >= set("xyz"):
        return None
    return Columns(
        {role: index[role] for role in ("time", "nsec", *"xyz", *rotation) if role in index}, units
    )


def _role(tokens: list[str]) -> str | None:
    if not tokens or _RATES.intersection(tokens):
        return None
    last = tokens[-1]
    if last in _NANOSECONDS:
        return "nsec"
    if last in _TIMES or last in ("sec", "secs", "seconds"):
        return "time"
    if last in (*_ANGLES, *_MATRIX, "q0", "q1", "q2", "q3"):
        return last
    # qx and tx, or EuRoC's q_RS_x and p_RS_R_x, or ROS's pose.orientation.x, or x_pos.
    if tokens[0] in "xyzw" and len(tokens) == 2:
        last = tokens[1] + tokens[0]
    axis, kinds = last[-1], {last[:-1]} if len(last) > 1 or len(tokens) == 1 else set(tokens[:-1])
    if axis in "xyzw" and kinds & _ROTATION:
        return "q" + axis
    if axis in "xyz" and kinds & _POSITION:
        return axis
    return "qw" if last == "w" and len(tokens) == 1 else None
