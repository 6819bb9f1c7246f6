"""Path shortcutting: skips corners, slides them towards the chord and cuts them, where that is clear."""

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import inner, int64, kernel
from simharness.planners.space import Point, Space, apart, between, is_clear, path_length, put, row

ROUNDS = 8
WORTHWHILE = 0.03  # in resolutions: a smaller gain is not worth its queries


def pull_taut(space: Space, path: Array) -> Array:
    """Shortcut an (N, 3) `path` within `space`. The (M, 3) result has the same ends, and is no longer."""
    least_gain = WORTHWHILE * space.resolution
    path = _skip_corners(space, np.ascontiguousarray(path))
    for _ in range(ROUNDS):
        before = path_length(path)
        path = _skip_corners(space, _tighten_corners(space, path, least_gain))
        if before - path_length(path) < max(least_gain, 1e-4 * before):
            break
    return path


@kernel
def _skip_corners(space: Space, path: Array) -> Array:
    """Join each kept point to a far one in line of sight, found by doubling the jump and then bisecting."""
    kept, count, at = np.empty((len(path), 3)), 1, int64(0)
    put(kept, int64(0), row(path, at))
    while at < len(path) - 1:
        seen, hidden = at + 1, len(path)
        while hidden - seen > 1:
            trial = min(2 * seen - at, hidden - 1) if hidden == len(path) else (seen + hidden) // 2
            if is_clear(space, row(path, at), row(path, trial)):
                seen = trial
            else:
                hidden = trial
        at = seen
        put(kept, count, row(path, at))
        count += 1
    return kept[:count]


@inner
def _detour(before: Point, corner: Point, after: Point) -> float:
    return apart(before, corner) + apart(corner, after) - apart(before, after)


@inner
def _slide(space: Space, before: Point, corner: Point, after: Point, axis: int, least_gain: float) -> Point:
    """Move a corner towards the chord along one axis, so that it can slide along the obstacle beside it."""
    first, second = apart(before, corner), apart(corner, after)
    chord = between(before, after, first / (first + second + 1e-30))
    target = (
        chord[0] if axis == 0 else corner[0],
        chord[1] if axis == 1 else corner[1],
        chord[2] if axis == 2 else corner[2],
    )
    for share in (1.0, 0.4, 0.15):
        moved = between(corner, target, share)
        if _detour(before, corner, after) - _detour(before, moved, after) < least_gain:
            break
        if is_clear(space, before, moved) and is_clear(space, moved, after):
            return moved
    return corner


@kernel
def _tighten_corners(space: Space, path: Array, least_gain: float) -> Array:
    """Slide each corner, then replace it with a point on each of its sides if a clear segment joins them."""
    result, count = np.empty((2 * len(path), 3)), int64(1)
    put(result, count - 1, row(path, count - 1))
    for i in range(1, len(path) - 1):
        before, corner, after = row(result, count - 1), row(path, i), row(path, i + 1)
        for axis in range(space.dim):
            corner = _slide(space, before, corner, after, axis, least_gain)
        put(result, count, corner)
        share = 0.7
        while share * _detour(before, corner, after) > least_gain:
            a, b = between(corner, before, share), between(corner, after, share)
            if is_clear(space, a, b) and is_clear(space, a, a):
                put(result, count, a)
                count += 1
                put(result, count, b)
                break
            share *= 0.5
        count += 1
    put(result, count, row(path, len(path) - 1))
    return result[: count + 1]
