"""A scene as a tree of models, links and actors, and where each of them lies."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element

from simharness.core.arrays import Array
from simharness.formats.geometry.gazebo.values import flag, numbers, sdf_pose, sizes
from simharness.formats.limits import MAX_INSTANCES, check_count
from simharness.formats.xml_tree import fault

_STATED = ("model", "link", "model_state", "link_state")  # the last two from version 1.12


class Part(NamedTuple):
    """The geometry of one <collision> or <visual>, and its pose."""

    geometry: Element
    """A <geometry> that has a shape."""
    pose: Array
    """4×4, in its link."""


class Link(NamedTuple):
    """A <link> element, with the file that holds it."""

    element: Element
    file: Path
    pose_of: Callable[[Element], Array]
    """Returns the 4×4 pose in the link of one of its <collision>, <visual> or <inertial> elements."""

    def parts(self, kind: str) -> list[Part]:
        """Return the link's solid collisions or its visible visuals, as `kind` is `collision` or `visual`.

        Things pass through a collision that has `collide_without_contact`. It is kept if its link can be
        seen, as some benchmarks' obstacles are, and left out if not, as a trigger zone is.
        """
        found, is_unseen = [], self.element.find("visual") is None
        for part in self.element.iterfind(kind):
            geometry, tags = part.find("geometry"), [shape.tag for shape in part.iterfind("geometry/*")]
            if geometry is None or (len(tags) > 1 and set(tags) != {"polyline"}):
                raise fault(part, "needs a <geometry> with one shape")
            is_ghost = is_unseen and lets_pass(part)
            if tags[:1] not in ([], ["empty"]) and not is_ghost and numbers(part, "transparency", 1, "0") < 1:
                found.append(Part(geometry, self.pose_of(part)))
        return found


def lets_pass(collision: Element) -> bool:
    """Return whether things pass through `collision` in Gazebo, which only reports its contacts."""
    return any(flag(each, "collide_without_contact") for each in collision.iterfind("surface/contact"))


class Child(NamedTuple):
    """A body within another, with its name and its pose there."""

    name: str
    pose: Array
    """4×4, in its parent."""
    body: "Body"


@dataclass(eq=False)
class Body:
    """A world, a model, an actor or a link. One that is included many times is shared."""

    children: list[Child] = field(default_factory=list)
    link: Link | None = None
    actor: Element | None = None
    plugins: tuple[Element, ...] = ()

    def __post_init__(self) -> None:
        shapes = len(self.link.element.findall("collision")) if self.link else 0
        self.parts: int = 1 + shapes + sum(child.body.parts for child in self.children)
        check_count(self.parts, MAX_INSTANCES, "models, links and shapes")


class Placed(NamedTuple):
    """One instance of a body, at its pose in the world."""

    name: str
    """Its name after those of the models around it, as `model::link`."""
    body: Body
    pose: Array
    """4×4, in the world."""
    scale: Array
    """The scale of its shapes, (3,)."""


def placed(root: Placed, state: Element | None = None) -> Iterator[Placed]:
    """`root` and all within it, but for the links of actors.

    `state` is its part of a <state>, where models and links alike have their poses in the world's frame.
    """
    name, body, pose, scale = root
    if state is not None:
        pose = pose if state.find("pose") is None else sdf_pose(state.find("pose"))
        scale = scale if state.find("scale") is None else sizes(state, "scale", 3, "1 1 1")
    yield Placed(name, body, pose, scale)
    stated = {} if state is None else {part.get("name"): part for part in state if part.tag in _STATED}
    for child in body.children if body.actor is None else ():
        inner = Placed(f"{name}::{child.name}" if name else child.name, child.body, pose @ child.pose, scale)
        yield from placed(inner, stated.get(child.name))
