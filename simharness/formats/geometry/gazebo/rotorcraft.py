"""A quadrotor's mass, inertia and rotor positions, from its URDF."""

import re
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.formats.files import blame
from simharness.formats.geometry.gazebo.urdf import link_poses
from simharness.formats.geometry.gazebo.values import numbers, sizes, urdf_origin
from simharness.formats.text import read_text
from simharness.formats.xml_tree import fault, parse_xml

ROTOR_WORDS = "rotor", "prop", "motor"  # the first that names exactly four parts
SKEW = 0.05  # the largest product of inertia that is ignored, as a share of the least moment


class Rotorcraft(NamedTuple):
    mass: float
    inertia: Array
    """About the root link's axes through the centre of mass, (3,)."""
    rotors: Array
    """From the centre of mass, (4, 3), anticlockwise from the front left."""


def read_rotorcraft(path: str | Path) -> Rotorcraft:
    """All links count, with every joint at zero. The root link's X is forward and its Z up."""
    text = read_text(path)
    with blame(path):
        robot = parse_xml(text)
        if robot.tag != "robot":
            raise fault(robot, "is not a URDF's <robot>")
        for part in robot.iter():
            if part.tag.startswith("xacro:"):
                raise fault(part, "may add mass or rotors: expand the file with xacro first")
        links = link_poses(robot)
        mass, centre, inertia = _inertial(links)
        if np.abs(inertia - np.diag(np.diag(inertia))).max() > SKEW * np.diag(inertia).min():
            raise InputError("its principal axes of inertia are not the root link's, which is not modelled")
        rotors = _rotors(links) - centre
    order = np.argsort(np.arctan2(rotors[:, 1], rotors[:, 0]) % (2 * np.pi))
    return Rotorcraft(mass, np.diag(inertia).copy(), rotors[order])


def _inertial(links: list[tuple[Element, Array]]) -> tuple[float, Array, Array]:
    """The whole mass, its centre, and the inertia about that, by the parallel axis theorem."""
    masses, centres, inertia = [], [], np.zeros((3, 3))
    for link, pose in links:
        for part in link.iterfind("inertial"):
            mass, moments = part.find("mass"), part.find("inertia")
            if mass is None or moments is None:
                raise fault(part, "needs a <mass> and an <inertia>")
            frame = pose @ urdf_origin(part)
            masses.append(sizes(mass, "value", 1)[0])
            centres.append(frame[:3, 3])
            inertia += frame[:3, :3] @ _tensor(moments) @ frame[:3, :3].T
    if not sum(masses):
        raise InputError("it has no mass: give a link an <inertial>")
    centre = np.average(centres, axis=0, weights=masses)
    for weight, offset in zip(masses, centres - centre, strict=True):
        inertia += weight * (offset @ offset * np.eye(3) - np.outer(offset, offset))
    return float(sum(masses)), centre, inertia


def _tensor(moments: Element) -> Array:
    """Only the products may be left out: a misspelt moment must not count as 0."""
    xx, yy, zz = (sizes(moments, name, 1)[0] for name in ("ixx", "iyy", "izz"))
    xy, xz, yz = (numbers(moments, name, 1, "0")[0] for name in ("ixy", "ixz", "iyz"))
    return np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])


def _rotors(links: list[tuple[Element, Array]]) -> Array:
    """A link is where its mass is, since some files leave every joint at the origin."""
    as_links = [(link, pose @ urdf_origin(next(link.iterfind("inertial"), link))) for link, pose in links]
    as_visuals = [
        (part, pose @ urdf_origin(part)) for link, pose in links for part in link.iterfind("visual")
    ]
    for parts in (as_links, as_visuals):
        for word in ROTOR_WORDS:
            found = [pose[:3, 3] for part, pose in parts if re.search(word, part.get("name", ""), re.I)]
            if len(found) == 4:
                return np.array(found)
    raise InputError(
        f"it needs four links, or four visuals, with one of {', '.join(ROTOR_WORDS)} in the name"
    )
