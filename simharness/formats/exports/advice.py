"""The settings that other mappers need for an exported flight, which their defaults would crop or distort."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from simharness.core.scan import Scan

MARGIN_M = 1.0
CELL_M = 0.1  # of H2-Mapping's and OREN's octrees, as their Replica settings have it
SHIPPED_DEPTH = 8


class Extent:
    """How far a flight's frames reach, gathered as they are written.

    Attributes:
        box: The box around the hits and the sensor, (2, 3) in metres in the world frame.
        nearest: The shortest range of a hit, in metres.
        farthest: The longest range of a hit, in metres.
        lowest: The lowest Z of a hit in the sensor's frame, in metres. It is never above 0.
    """

    def __init__(self) -> None:
        self.box = np.array([[np.inf] * 3, [-np.inf] * 3])
        self.nearest, self.farthest, self.lowest = math.inf, 0.0, 0.0

    def of(self, scans: Iterable[Scan]) -> Iterator[Scan]:
        """Yield each of `scans` unchanged, and widen the extent to hold it."""
        for scan in scans:
            points, ranges = np.vstack([scan.world_points, scan.origin]), np.linalg.norm(scan.points, axis=1)
            self.box = np.array(
                [np.minimum(self.box[0], points.min(axis=0)), np.maximum(self.box[1], points.max(axis=0))]
            )
            self.nearest, self.farthest = ranges.min(initial=self.nearest), ranges.max(initial=self.farthest)
            self.lowest = scan.points[:, 2].min(initial=self.lowest)
            yield scan


def advice(layout: str, extent: Extent) -> list[str]:
    """Return a sentence of settings for each tool that reads `layout`, to fit the flight's `extent`.

    There are none for a flight that hit nothing.
    """
    if not extent.farthest:
        return []
    low, high = np.floor(extent.box[0] - MARGIN_M), np.ceil(extent.box[1] + MARGIN_M)
    nearest, farthest = math.floor(90 * extent.nearest) / 100, math.ceil(1.01 * extent.farthest)
    oren = (
        f"OREN: model.octree_cfg.tree_depth={_depth(2 * np.abs([low, high]).max())} at a resolution of "
        f"{CELL_M}, since its octree is centred on the origin; data.bound_min={low.tolist()}, "
        f"data.bound_max={high.tolist()}; the loader's min_depth={nearest:g} and max_depth={farthest}."
    )
    offset = max(int(-low.min()), 0)
    h2_mapping = (
        f"H2-Mapping: mapper_specs.offset={offset}, data_specs.max_depth={farthest}, "
        f"decoder_specs.bound={(np.column_stack([low, high]) + offset).tolist()}, and "
        f"svo.init({2 ** _depth(high.max() + offset)}, ...) in mapping.py at a voxel_size of {CELL_M}, since "
        "its octree wraps beyond that. Raise mapper_specs.num_vertexes if it runs out."
    )
    ranges = (
        f"process.min_range_m={nearest:g}, process.max_range_m={farthest}, "
        f"process.min_z_m={math.floor(extent.lowest - MARGIN_M) if layout == 'kitti' else -farthest}, "
        "setting.deskew=False, and no tracker section, so that it keeps these poses"
    )
    return {
        "replica": [h2_mapping, oren, f"PIN-SLAM: {ranges}. Its Replica loader drops depths beyond 10 m."],
        "kitti": [f"PIN-SLAM: setting.kitti_correct=False, or it tilts every ray by 0.195°; {ranges}."],
        "tum": ["PIN-SLAM: its TUM loader drops depths beyond 4 m, so give it --layout kitti instead."],
        "newer_college": [oren],
    }[layout]


def _depth(span_m: float) -> int:
    """Return the number of levels that an octree needs to span `span_m` metres."""
    return max(math.ceil(math.log2(span_m / CELL_M)), SHIPPED_DEPTH)
