"""A scene as a tree of models and links, and that tree as triangles."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

from simharness.core.arrays import Array
from simharness.formats.geometry.gazebo.values import sdf_pose, sizes
from simharness.formats.limits import MAX_INSTANCES, check_count
from simharness.formats.xml_tree import fault


class Collision(NamedTuple):
    shape: Element
    """A child of <geometry>."""
    file: Path
    pose: Array
    """4×4, in its link."""


class Child(NamedTuple):
    name: str
    pose: Array
    """4×4, in its parent."""
    body: "Body"


@dataclass
class Body:
    """A world, a model or a link. One that is included many times is shared."""

    children: list[Child] = field(default_factory=list)
    collisions: list[Collision] = field(default_factory=list)
    only_visual: bool = False

    def __post_init__(self) -> None:
        self.parts: int = 1 + len(self.collisions) + sum(child.body.parts for child in self.children)
        check_count(self.parts, MAX_INSTANCES, "models, links and shapes")


def link_body(link: Element, file: Path, pose_of: Callable[[Element], Array]) -> Body:
    """A <link> of either format. `pose_of` places one of its <collision>s in it."""
    collisions = []
    for collision in link.iterfind("collision"):
        shapes = collision.findall("geometry/*")
        if collision.find("geometry") is None or len(shapes) > 1:
            raise fault(collision, "needs a <geometry> with one shape")
        collisions += [Collision(shape, file, pose_of(collision)) for shape in shapes if shape.tag != "empty"]
    return Body(collisions=collisions, only_visual=not collisions and link.find("visual") is not None)


def placed(
    body: Body, pose: Array, state: Element | None, scale: Array
) -> Iterator[tuple[Body, Array, Array]]:
    """`body` and all within it, each with its pose in the world and the scale of its shapes.

    `state` is its part of a <state>, where models and links alike have their poses in the world's frame.
    """
    if state is not None:
        pose = pose if state.find("pose") is None else sdf_pose(state.find("pose"))
        scale = scale if state.find("scale") is None else sizes(state, "scale", 3, "1 1 1")
    yield body, pose, scale
    stated = (
        {} if state is None else {part.get("name"): part for part in state if part.tag in ("model", "link")}
    )
    for child in body.children:
        yield from placed(child.body, pose @ child.pose, stated.get(child.name), scale)
