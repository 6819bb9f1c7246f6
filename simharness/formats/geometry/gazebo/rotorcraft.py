"""A quadrotor's mass, inertia and rotor positions, from its URDF, xacro or SDFormat file."""

import itertools
import re
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.formats.files import blame
from simharness.formats.geometry.gazebo.bodies import Link, Placed, placed
from simharness.formats.geometry.gazebo.resources import Resources
from simharness.formats.geometry.gazebo.sdf import Documents
from simharness.formats.geometry.gazebo.urdf import link_poses
from simharness.formats.geometry.gazebo.values import flag, numbers, sizes, urdf_origin
from simharness.formats.xml_tree import fault

ROTOR_WORDS = "rotor", "prop", "motor"  # the first that names exactly four parts
SKEW = 0.05  # the largest product of inertia that is ignored, as a share of the least moment
_PLACE = re.compile(r"front|back|rear|left|right|c?cw|[^a-z]")

Links = list[tuple[Link, Array]]
"""Each with its 4×4 pose in the vehicle."""


class Rotorcraft(NamedTuple):
    """A quadrotor's mass in kilograms, its inertia and its rotors' positions."""

    mass: float
    inertia: Array
    """The moments in kg·m² about the root link's axes through the centre of mass, (3,)."""
    rotors: Array
    """The positions in metres from the centre of mass, (4, 3), anticlockwise from the front left."""


def read_rotorcraft(path: str | Path) -> Rotorcraft:
    """Read the quadrotor at `path`, whose X is forward and Z up. All links count, with every joint at zero.

    Raises:
        InputError: If a file or an inertial is missing, four rotors cannot be found by name, or the principal
            axes of inertia are not the root link's.
    """
    path = Path(path)
    with blame(path):
        links = _links(path)
        mass, centre, inertia = _inertial(links)
        if np.abs(inertia - np.diag(np.diag(inertia))).max() > SKEW * np.diag(inertia).min():
            raise InputError("its principal axes of inertia are not the root link's, which is not modelled")
        rotors = _rotors(links) - centre
    order = np.argsort(np.arctan2(rotors[:, 1], rotors[:, 0]) % (2 * np.pi))
    return Rotorcraft(mass, np.diag(inertia).copy(), rotors[order])


def _links(path: Path) -> Links:
    documents = Documents(Resources(path))
    root = documents.parse(path)
    if root.tag not in ("robot", "sdf"):
        raise fault(root, "is not a URDF's <robot>, nor an <sdf>")
    if root.tag == "robot":
        return [(Link(link, path, urdf_origin), pose) for link, pose in link_poses(root)]
    try:
        body = documents.model(documents.only_model(root), path).body
    finally:
        documents.resources.check_all_found()  # a part that is missing would take its mass with it
    return [
        (each.body.link, each.pose)
        for each in placed(Placed("", body, np.eye(4), np.ones(3)))
        if each.body.link
    ]


def _inertial(links: Links) -> tuple[float, Array, Array]:
    """The whole mass, its centre, and the inertia about that, by the parallel axis theorem."""
    masses, centres, inertia = [], [], np.zeros((3, 3))
    for link, pose in links:
        is_urdf = link.pose_of is urdf_origin
        with blame(link.file):
            if not is_urdf and link.element.find("inertial") is None:
                raise fault(link.element, "has no <inertial>, for which Gazebo would add 1 kg: give it one")
            for part in link.element.iterfind("inertial"):
                mass, moments = part.find("mass"), part.find("inertia")
                if mass is None or moments is None or flag(part, "auto"):
                    raise fault(part, "needs a <mass> and an <inertia>")
                frame = pose @ link.pose_of(part)
                masses.append((sizes(mass, "value", 1) if is_urdf else sizes(part, "mass", 1))[0])
                centres.append(frame[:3, 3])
                inertia += frame[:3, :3] @ _tensor(moments) @ frame[:3, :3].T
    if not sum(masses):
        raise InputError("it has no mass: give a link an <inertial>")
    centre = np.average(centres, axis=0, weights=masses)
    for weight, offset in zip(masses, centres - centre, strict=True):
        inertia += weight * (offset @ offset * np.eye(3) - np.outer(offset, offset))
    return float(sum(masses)), centre, inertia


def _tensor(moments: Element) -> Array:
    """Return the 3×3 inertia. Only the products may be left out: a misspelt moment must not count as 0."""
    xx, yy, zz = (sizes(moments, name, 1)[0] for name in ("ixx", "iyy", "izz"))
    xy, xz, yz = (numbers(moments, name, 1, "0")[0] for name in ("ixy", "ixz", "iyz"))
    return np.array([[xx, xy, xz], [xy, yy, yz], [xz, yz, zz]])


def _rotors(links: Links) -> Array:
    """Return the positions, (4, 3), of the links or visuals that are named like rotors.

    A link is placed at its centre of mass, since some files leave every joint at the origin.
    """
    as_links = [
        (link.element, pose @ next(map(link.pose_of, link.element.iterfind("inertial")), np.eye(4)))
        for link, pose in links
    ]
    as_visuals = [
        (part, pose @ link.pose_of(part)) for link, pose in links for part in link.element.iterfind("visual")
    ]
    for parts, word in itertools.product((as_links, as_visuals), ROTOR_WORDS):
        # Where more than four match, as motor_N and arm_motor_N do, the shortest names are the rotors'.
        named = [(part.get("name", "").lower(), pose[:3, 3]) for part, pose in parts]
        found = [(len(_PLACE.sub("", name)), place) for name, place in named if word in name]
        least = min((length for length, _ in found), default=0)
        places = [place for length, place in found if len(found) == 4 or length == least]
        if len(places) == 4:
            return np.array(places)
    raise InputError(
        f"it needs four links, or four visuals, with one of {', '.join(ROTOR_WORDS)} in the name"
    )
