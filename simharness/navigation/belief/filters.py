"""Filters for scans. They remove dust, and fill in the sky and the gaps between a LiDAR's beams."""

import math
from dataclasses import replace

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, kernel
from simharness.core.scan import Scan
from simharness.core.view import BIN_RAD, View, project, view_of

SAME_SURFACE = 0.02, 0.01  # returns agree in inverse depth to this share of it, plus this much noise in 1/m
WIRE_PIXELS = 8  # a wire thinner than a pixel leaves returns up to this far apart
DUST_RANGE_M = 4.0  # farther dust is too faint to return
TWIG_M = 0.8  # a lone return this near a surface may belong to it
MOST_DUST = 0.1  # if a larger share of the returns stand alone, the sensor is sparse and not dusty
SKY_RAD = math.radians(1.0)  # a blank region three times this wide is taken for sky
WIDEST_GAP = 3  # bins between a LiDAR's beams, so 8°
LEAST_COLUMN_GAPS = 8  # fewer gaps come from objects that give no return, not from the sensor's pattern


def thinned(scan: Scan, rays: int) -> Scan:
    """Return an even sample of about `rays` of the rays of `scan`. Of a cloud, only returns are kept."""
    if scan.depth is None or scan.intrinsics is None:
        return replace(scan, _rays=(scan.points[:: len(scan.points) // rays | 1].copy(), scan.misses[:0]))
    step = max(int(math.sqrt(scan.depth.size / rays)), 1)
    return replace(
        scan, depth=scan.depth[::step, ::step].copy(), intrinsics=scan.intrinsics / [[step], [step], [1]]
    )


def without_dust(scan: Scan) -> Scan:
    """Return `scan` without its dust, or the same object if it has none.

    An isolated return, or speck, may be dust or the tip of a twig. In clean air the specks are kept, except
    for one that floats far from every surface. If two float, the air is dusty and all are removed.
    """
    if scan.depth is not None:
        is_return = (scan.depth > 0) & (scan.depth < np.inf)
        specks = _specks(scan.depth)[is_return]
    else:
        returns = replace(scan, pose=np.eye(4), _rays=(scan.points, scan.points[:0]))
        view = view_of(returns, np.zeros(3), 1.0)
        specks = _alone_in_specks(view, _specks(view.free), scan.points)
    if not specks.any() or not (is_dust := _dust(scan.points, specks)).any():
        return scan
    if scan.depth is None:
        return replace(scan, _rays=(scan.points[~is_dust], scan.misses))
    depth = scan.depth.copy()
    depth.reshape(-1)[np.flatnonzero(is_return)[is_dust]] = np.nan
    return replace(scan, depth=depth)


@kernel
def _dust(points: Array, specks: Array) -> Array:
    floating, count = np.zeros(len(points), np.bool_), 0
    for n in np.flatnonzero(specks):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        floating[n] = x * x + y * y + z * z < DUST_RANGE_M**2
        # The search goes outwards from the point, since neighbours in space lie close together in a scan.
        for step in range(len(points) if floating[n] else 0):
            m = (n + (step + 1) // 2 * (1 - step % 2 * 2)) % len(points)
            if (
                not specks[m]
                and (points[m, 0] - x) ** 2 + (points[m, 1] - y) ** 2 + (points[m, 2] - z) ** 2 < TWIG_M**2
            ):
                floating[n] = False
                break
        count += floating[n]
        if count == 2:
            return specks
    return floating


@kernel
def _specks(depth: Array) -> Array:
    """Mark the pixels with fewer than two neighbours on their surface, except for those of wires."""
    height, width = depth.shape
    inverse, returns = np.full((height + 2, width + 2), np.nan, np.float32), 0
    for row in range(height):
        for column in range(width):
            is_return = 0 < depth[row, column] < np.inf
            inverse[row + 1, column + 1] = 1 / depth[row, column] if is_return else np.nan
            returns += is_return
    alone, specks = np.zeros(inverse.shape, np.bool_), np.zeros(depth.shape, np.bool_)
    for row in range(1, height + 1):
        for column in range(1, width + 1):
            alone[row, column] = inverse[row, column] > 0 and not _is_supported(inverse, row, column)
    rows, columns = np.nonzero(alone)
    for n in range(len(rows) if len(rows) <= MOST_DUST * returns + WIRE_PIXELS else 0):
        specks[rows[n] - 1, columns[n] - 1] = not _is_of_a_wire(inverse, alone, rows[n], columns[n])
    return specks


@inner
def _agree(own: float, other: float) -> bool:
    return abs(own - other) <= SAME_SURFACE[0] * own + SAME_SURFACE[1]


@inner
def _is_supported(inverse: Array, row: int, column: int) -> bool:
    own, agreeing = inverse[row, column], 0
    for down, across in ((0, 1), (1, 0), (1, 1), (1, -1)):
        agreeing += _agree(own, inverse[row - down, column - across])
        agreeing += _agree(own, inverse[row + down, column + across])
        if agreeing >= 2:
            return True
    return False


@inner
def _is_of_a_wire(inverse: Array, alone: Array, row: int, column: int) -> bool:
    """Return whether an isolated return touches a surface, or is collinear with three other isolated ones."""
    own, span = inverse[row, column], WIRE_PIXELS
    rows = max(row - span, 0), min(row + span + 1, alone.shape[0])
    columns = max(column - span, 0), min(column + span + 1, alone.shape[1])
    for i in range(*rows):
        for j in range(*columns):
            length, rise = (i - row) ** 2 + (j - column) ** 2, inverse[i, j] - own
            if 0 < length <= 2 and not alone[i, j] and _agree(own, inverse[i, j]):
                return True
            if not alone[i, j] or length == 0 or abs(rise) > 0.1 * own:
                continue
            in_line = 0
            for k in range(*rows):
                for m in range(*columns):
                    if alone[k, m]:
                        off = (k - row) * (j - column) - (m - column) * (i - row)
                        along = ((k - row) * (i - row) + (m - column) * (j - column)) / length
                        in_line += off * off <= 0.6 * length and _agree(own + along * rise, inverse[k, m])
            if in_line >= 4:
                return True
    return False


@kernel
def _alone_in_specks(view: View, specks: Array, points: Array) -> Array:
    """Mark each of a cloud's points that is the only one at the least range of a bin that is a speck."""
    counts, bins = np.zeros(specks.size + 1, np.int64), np.full(len(points), specks.size)
    for n in range(len(points)):
        row, column, length = project(view, points[n, 0], points[n, 1], points[n, 2])
        if specks[row, column] and _agree(1 / length, 1 / view.free[row, column]):
            bins[n] = row * specks.shape[1] + column
            counts[bins[n]] += 1
    return counts[bins] == 1


def with_open_sky(scan: Scan) -> Scan:
    """Return `scan` with the wide blank regions of its depth image made free up to the camera's range.

    Small dropouts stay unknown, and a cloud is returned as it is.
    """
    if scan.depth is None or scan.intrinsics is None:
        return scan
    return replace(scan, depth=_open_blanks(scan.depth, max(round(SKY_RAD * scan.intrinsics[0, 0]), 1)))


@kernel
def _open_blanks(depth: Array, block: int) -> Array:
    """Set to infinity the pixels in and beside each blank block whose eight neighbours are blank too."""
    height, width = depth.shape
    reads = np.zeros(((height - 1) // block + 1, (width - 1) // block + 1), np.bool_)
    for row in range(height):
        for column in range(width):
            z = depth[row, column]
            reads[row // block, column // block] |= not (z == np.inf or np.isnan(z))
    result = depth.copy()
    is_open = np.zeros_like(reads)
    for i in range(reads.shape[0]):
        for j in range(reads.shape[1]):
            if not reads[max(i - 1, 0) : i + 2, max(j - 1, 0) : j + 2].any():
                is_open[max(i - 1, 0) : i + 2, max(j - 1, 0) : j + 2] = True
    for row in range(height):
        for column in range(width):
            if is_open[row // block, column // block]:
                result[row, column] = np.inf
    return result


def with_beams_bridged(scan: Scan) -> Scan:
    """Return `scan` with each gap between a LiDAR's beams made as free as the nearer of its two sides.

    The result holds only misses, so it serves to mark free space and not to map. A depth image is returned as
    it is.
    """
    if scan.depth is not None:
        return scan
    ends = np.concatenate([scan.points, scan.misses])
    x, y, _ = ends.T
    # A beam at a round angle lies on the edge of a bin, and rounding would scatter it to both sides.
    nudged = ends + 1e-4 * np.column_stack([-y, x, np.hypot(x, y)])
    free = view_of(Scan(scan.pose, _rays=(nudged, np.empty((0, 3)))), np.zeros(3), 1.0).free
    _bridge_rows(free, least_gaps=1)
    _bridge_rows(free.T, LEAST_COLUMN_GAPS, wraps=True)
    rows, columns = np.nonzero(free)
    up, around = (rows + 0.5) * BIN_RAD - math.pi / 2, (columns + 0.5) * BIN_RAD - math.pi
    directions = np.column_stack([np.cos(up) * np.cos(around), np.cos(up) * np.sin(around), np.sin(up)])
    return Scan(scan.pose, _rays=(np.empty((0, 3)), directions * free[rows, columns, None]))


def _bridge_rows(free: Array, least_gaps: int, wraps: bool = False) -> None:
    """Fill the rows that hold no ray at all, in runs no longer than the sensor's usual spacing explains."""
    used = np.flatnonzero(free.any(axis=1))
    if wraps and len(used):
        used = np.append(used, used[0] + len(free))
    if len(steps := np.diff(used)) == 0:
        return
    gaps = np.flatnonzero((steps > 1) & (steps <= min(math.ceil(steps.mean()), WIDEST_GAP + 1)))
    for gap in gaps if len(gaps) >= least_gaps else ():
        low, high = used[gap : gap + 2]
        free[np.arange(low + 1, high) % len(free)] = np.minimum(free[low], free[high % len(free)])
