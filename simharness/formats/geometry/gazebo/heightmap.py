"""Terrain from an image, as in Gazebo: centred, its top row at +Y, its brightest pixel at its height."""

import itertools
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.formats.geometry.gazebo.values import numbers, sizes
from simharness.formats.geometry.shape import Shape
from simharness.formats.images import read_image
from simharness.formats.limits import MAX_EXTENT_M, MAX_TRIANGLES, check_count
from simharness.formats.xml_tree import fault


def heightmap(element: Element, image: Path, pose: Array, box: Array | None) -> Shape:
    """Return a heightmap as a mesh in its own frame, in metres.

    Args:
        element: The <heightmap>.
        image: The file of its image.
        pose: Its 4×4 pose in the world.
        box: The part of the world, (2, 3) in metres, to which it is cut if it is past the limits.

    Raises:
        InputError: If the image cannot be used, or is too large even when it is cut.
    """
    if image.suffix.lower() in (".dem", ".tif", ".tiff", ".asc", ".hgt"):
        raise fault(
            element, "names a georeferenced elevation model: save it as a 16-bit PNG, and give its size"
        )
    size, centre = sizes(element, "size", 3, "1 1 1"), numbers(element, "pos", 3, "0 0 0")
    heights = read_image(image)[0][::-1].T
    if min(heights.shape) < 2:
        raise fault(element, "needs an image of at least 2 × 2 pixels")
    heights = heights * (size[2] / (heights.max() or 1)) + centre[2]
    lines = [centre[axis] + size[axis] * np.linspace(-0.5, 0.5, heights.shape[axis]) for axis in range(2)]
    notes: tuple[str, ...] = ()
    if size.max() > MAX_EXTENT_M or 4 * heights.size > MAX_TRIANGLES:
        spans = [slice(0, 0)] * 2 if box is None else _spans(lines, pose, box)
        if min(heights[tuple(spans)].shape) < 2:
            corners = np.array([[line[end] for line in lines] for end in (0, -1)])
            whole = np.column_stack([corners, [heights.min(), heights.max()]]) + pose[:3, 3]
            raise InputError(
                f"its heightmap is too large: set env.bounds to a part of {whole.round(1).tolist()}"
            )
        heights, lines = heights[tuple(spans)], [line[span] for line, span in zip(lines, spans, strict=True)]
        notes = ("the heightmap is too large as a whole: it is cut a little beyond the bounds",)
    check_count(2 * heights.size, MAX_TRIANGLES, "triangles", "choose smaller env.bounds")
    numbered = np.arange(heights.size).reshape(heights.shape)
    a, b, c, d = numbered[:-1, :-1], numbered[1:, :-1], numbered[1:, 1:], numbered[:-1, 1:]
    vertices = np.stack([*np.meshgrid(*lines, indexing="ij"), heights], axis=2).reshape(-1, 3)
    return Shape(vertices, np.stack([a, b, d, b, c, d], axis=2).reshape(-1, 3), notes=notes)


def _spans(lines: list[Array], pose: Array, box: Array) -> list[slice]:
    """Along X and Y, the pixels of the cells that lie under the box."""
    corners = (np.array(list(itertools.product(*box.T))) - pose[:3, 3]) @ pose[:3, :3]
    ends = [
        np.searchsorted(line, [along.min(), along.max()])
        for line, along in zip(lines, corners.T, strict=False)
    ]
    return [slice(max(first - 1, 0), last + 1) for first, last in ends]
