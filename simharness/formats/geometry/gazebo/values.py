"""Numbers and poses as SDFormat and URDF write them. A malformed one raises an `InputError` with its line."""

from xml.etree.ElementTree import Element

import numpy as np
from scipy.spatial.transform import Rotation

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.formats.poses import pose_matrices, rigid
from simharness.formats.text import all_numbers
from simharness.formats.xml_tree import check_attributes, fault

XACRO_HINT = "expand it with xacro first, or end its name with .xacro"
MAX_VALUE = 1e12  # so that products of a few stay finite


def word(element: Element, name: str) -> str:
    """Return the text of the child `name` of `element` (SDFormat), or of that attribute (URDF), or ""."""
    return (element.findtext(name) or element.get(name, "")).strip()


def flag(element: Element, name: str, default: bool = False) -> bool:
    """Return the child or attribute `name` of `element` as a boolean, or `default` if it is absent."""
    value = word(element, name).lower()
    if value not in ("", "0", "1", "false", "true"):
        raise fault(element, f"needs true or false for {name}, not {value[:40]!r}")
    return value in ("1", "true") if value else default


def numbers(element: Element, name: str, count: int, default: str = "") -> Array:
    """Return the `count` numbers in the child or attribute `name` of `element`, or in the text `default`."""
    return _parsed(element, word(element, name) or default, count, f" for its {name}")


def own_numbers(element: Element, count: int) -> Array:
    """Return the `count` numbers in the text of `element` itself."""
    return _parsed(element, element.text or "", count)


def sizes(element: Element, name: str, count: int, default: str = "") -> Array:
    """Return the `count` numbers in the child or attribute `name` of `element`, or in the text `default`.

    Unlike `numbers`, it refuses negative ones.
    """
    values = numbers(element, name, count, default)
    if (values < 0).any():
        raise fault(element, f"has a negative {name}")
    return values


def _parsed(element: Element, text: str, count: int, purpose: str = "") -> Array:
    try:
        values = all_numbers(text)
    except InputError:
        values = np.empty(0)
    if len(values) != count or not (np.abs(values) <= MAX_VALUE).all():
        hint = f"; {XACRO_HINT}" if "${" in text or "$(" in text else ""
        wanted = "a number" if count == 1 else f"{count} numbers"
        raise fault(element, f"needs {wanted}{purpose}, not {text.strip()[:80]!r}{hint}")
    return values


def sdf_pose(pose: Element | None) -> Array:
    """Return the element `pose` as a 4×4 matrix, which is the identity for None.

    Roll, pitch and yaw turn about the fixed X, Y and Z axes.
    """
    if pose is None:
        return np.eye(4)
    if len(pose) or "xyz" in pose.attrib or "rpy" in pose.attrib:
        raise fault(pose, "must hold its numbers as text: x y z roll pitch yaw")
    check_attributes(pose, "relative_to", "frame", "degrees", "rotation_format")
    if not (text := (pose.text or "").strip()):
        return np.eye(4)
    form = word(pose, "rotation_format") or "euler_rpy"
    if form == "euler_rpy":
        values = _parsed(pose, text, 6)
        return rigid(values[:3], Rotation.from_euler("xyz", values[3:], degrees=flag(pose, "degrees")))
    if form != "quat_xyzw":
        raise fault(pose, f"has the rotation_format {form[:40]!r}, not euler_rpy or quat_xyzw")
    return _with_quaternion(pose, _parsed(pose, text, 7))


def urdf_origin(element: Element) -> Array:
    """The <origin> within `element` as a 4×4 matrix."""
    if (origin := element.find("origin")) is None:
        for part in element:
            if part.tag != "axis" and ":" not in part.tag and part.attrib.keys() & {"xyz", "rpy"}:
                raise fault(part, "has the attributes of an <origin>, but not its name")
        return np.eye(4)
    if (origin.text or "").strip():
        raise fault(origin, 'must hold its numbers as attributes: xyz="x y z" rpy="roll pitch yaw"')
    check_attributes(origin, "xyz", "rpy", "quat_xyzw")
    position = numbers(origin, "xyz", 3, "0 0 0")
    if not word(origin, "quat_xyzw"):
        return rigid(position, Rotation.from_euler("xyz", numbers(origin, "rpy", 3, "0 0 0")))
    if word(origin, "rpy"):
        raise fault(origin, "has both rpy and quat_xyzw")
    return _with_quaternion(origin, np.append(position, numbers(origin, "quat_xyzw", 4)))


def _with_quaternion(element: Element, values: Array) -> Array:
    if np.linalg.norm(values[3:]) < 1e-6:
        raise fault(element, "has a quaternion of length 0")
    return pose_matrices(values)
