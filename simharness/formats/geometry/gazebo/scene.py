"""A `.world`, `.sdf`, `.urdf` or `.xacro` file as one shape, with notes on where Gazebo differs."""

import re
from collections import defaultdict
from contextlib import suppress
from functools import cache
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.formats.geometry.gazebo import macros
from simharness.formats.geometry.gazebo.actors import actor_track
from simharness.formats.geometry.gazebo.bodies import Body, Link, Placed, lets_pass, placed
from simharness.formats.geometry.gazebo.frames import stated_frame
from simharness.formats.geometry.gazebo.likeness import differ
from simharness.formats.geometry.gazebo.population import DRAWN, distribution_of
from simharness.formats.geometry.gazebo.resources import Resources
from simharness.formats.geometry.gazebo.sdf import Documents, version_of
from simharness.formats.geometry.gazebo.shapes import ReadMesh, Shapes
from simharness.formats.geometry.shape import Shape, Track, bake
from simharness.formats.xml_tree import attributes_of

SUFFIXES = (".world", ".sdf", ".urdf", macros.SUFFIX)
GEOMETRIES = ("collision", "visual")
MOST_NAMED = 6
_ONLY_WATCHES = re.compile("publish|sensor|camera|imu|p3d|battery|label|detector|thermal", re.I)
_AS_IT_IS = np.eye(4), np.ones(3)


def read_scene(
    path: Path, read_mesh: ReadMesh, geometry: str = "collision", box: Array | None = None
) -> Shape:
    """Read a scene as one shape, in metres in the world's frame, with its actors and notes for the user.

    Args:
        path: The scene's main file.
        read_mesh: Reads each mesh that the scene names.
        geometry: Which shapes to read: `collision` or `visual`.
        box: The part of the world, (2, 3) in metres, to which a heightmap is cut if it is too large.

    Raises:
        InputError: If the scene is malformed, lacks a file, has no such geometry or is past the limits.
    """
    resources, read_mesh = Resources(path), cache(read_mesh)
    documents = Documents(resources)
    root = documents.parse(path)
    if root.tag not in ("sdf", "robot"):
        raise InputError(f"it is XML, but begins with <{root.tag[:40]}>, not <sdf> or <robot>")
    world, *other_worlds = root.findall("world") or [root]
    state = world.find("state")
    try:
        body = _after_state(documents, world, state, path)
    except InputError:
        resources.check_all_found()  # a missing model leaves its frames missing too
        raise
    members = list(placed(Placed("", body, stated_frame(world).pose, np.ones(3)), state))
    shapes, optional = (Shapes(each, read_mesh, box) for each in (resources, Resources(path)))
    links = [(member, member.body.link) for member in members if member.body.link]
    parts = [part for member, link in links for part in shapes.of(link, geometry, member.pose, member.scale)]
    resources.check_all_found()
    other = _other(geometry)
    if not any(len(shape.faces) or len(shape.planes) for shape, _ in parts):
        has_other = any(link.element.find(other) is not None for _, link in links)
        raise InputError(f"it has no <{geometry}> geometry" + f"; try env.geometry={other}" * has_other)
    is_classic, compared = _is_classic(root), cache(lambda link: _comparison(link, geometry, optional))
    tracks = [_track(member, optional, is_classic) for member in members if member.body.actor is not None]
    left_out = {
        f"links with no <{geometry}>": sum(
            not link.parts(geometry) and link.element.find(other) is not None for _, link in links
        ),
        "actors": sum(track is None for track in tracks),
        "worlds after the first": len(other_worlds),
    }
    remarks = defaultdict(list)
    for member, link in links:
        remarks[compared(link)].append(member.name)
        if any(map(lets_pass, link.element.iterfind("collision"))):
            fate = "are solid here, since they can be seen" if link.parts(geometry) else "are left out"
            remarks[f"links with collide_without_contact {fate}"].append(member.name)
    for member in members:
        if any(not _ONLY_WATCHES.search(plugin.get("filename", "")) for plugin in member.body.plugins):
            remarks["a plug-in may move these in Gazebo, but here it does not run"].append(member.name)
    for drawn in (each for each in world.iterfind("population") if distribution_of(each) in DRAWN):
        remarks["populations drawn at random, and not as Gazebo would"].append(drawn.get("name", ""))
    scene = bake(parts)
    notes = [f"left out of {path.name}: {what} ({count:,})" for what, count in left_out.items() if count]
    notes += [f"{path.name}: {remark} ({_listed(names)})" for remark, names in remarks.items() if remark]
    return scene._replace(notes=(*scene.notes, *notes), tracks=tuple(filter(None, tracks)))


def _other(geometry: str) -> str:
    return GEOMETRIES[geometry == "collision"]


def _after_state(documents: Documents, world: Element, state: Element | None, path: Path) -> Body:
    """The world's models, with those that its <state> inserts and without those that it deletes."""
    if state is None:
        return documents.model(world, path).body
    world.extend(state.findall("insertions/model"))
    deleted = {(name.text or "").strip() for name in state.iterfind("deletions/name")}
    return Body([child for child in documents.model(world, path).body.children if child.name not in deleted])


def _is_classic(root: Element) -> bool:
    """Guess whether a scene is for Gazebo Classic.

    Classic reads no version after 1.7, has none of gz-sim's systems, and seldom names Fuel.
    """
    systems = (
        re.match("(lib)?(gz-sim|ignition-gazebo)", each.get("filename", "")) for each in root.iter("plugin")
    )
    on_fuel = ("://fuel." in (each.text or "") for each in root.iter("filename"))
    return version_of(root) <= (1, 7) and not any(systems) and not any(on_fuel)


def _track(actor: Placed, shapes: Shapes, is_classic: bool) -> Track | None:
    assert actor.body.actor is not None
    links = [(child.body.link, child.pose) for child in actor.body.children if child.body.link]
    with suppress(InputError):  # it is counted as left out, and does not bar the world
        seen = bake(part for link, pose in links for part in shapes.of(link, "visual", pose, actor.scale))
        return actor_track(actor.body.actor, actor.pose, seen.vertices, is_classic)
    return None


def _comparison(link: Link, used: str, shapes: Shapes) -> str:
    """What the user should know of a link's other geometry, or nothing."""
    other, ours = _other(used), link.parts(used)
    unknown = f"links whose <{other}> cannot be read, and may be far from the <{used}> that is used"
    try:
        theirs = link.parts(other)
        if not (ours and theirs) or any(
            part.geometry[0].tag in ("plane", "heightmap") for part in (*ours, *theirs)
        ):
            return ""
        if list(map(_content, ours)) == list(map(_content, theirs)):
            return ""
        pair = [shapes.of(link, kind, *_AS_IT_IS) for kind in GEOMETRIES]
    except InputError:
        return unknown
    if not all(len(shape.faces) for parts in pair for shape, _ in parts):
        return unknown
    unlike = "links whose <visual>, which Gazebo's cameras see, differs much from the <collision>"
    return f"{unlike}; env.geometry={other} takes the other" * differ(*map(bake, pair))


def _content(part: tuple[Element, Array]) -> list[object]:
    words = [(each.tag, (each.text or "").split(), attributes_of(each)) for each in part[0].iter()]
    return [words, part[1].tolist()]


def _listed(names: list[str]) -> str:
    shown = ", ".join(name[:60] for name in names[:MOST_NAMED])
    return f"{len(names):,}: {shown}{' and more' * (len(names) > MOST_NAMED)}"
