"""The key frames that training replays, so that it does not forget what is out of view."""

from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array, grown
from simharness.core.camera import pixel_rays
from simharness.core.jit import inlined, int64, kernel
from simharness.core.lanes import count_bits
from simharness.core.scan import Scan

MAX_OVERLAP = 0.65  # a frame is kept when its leaves' IoU with the last key frame's is under this
REPLAYED = 8  # key frames in each batch
DEPTH_STEPS = 65_535
SPARSE = 0.125  # an image with a smaller share of hits is stored as those hits alone


class Frame(NamedTuple):
    """A scan's rays, in a compact form that can be sampled. Ray `n` ends at `depths[n] × unit` metres."""

    pose: Array
    """4×4, from the sensor's frame to the world."""
    directions: Array
    """(N, 3), in the sensor's frame and per metre of depth. Images of one camera share this array."""
    depths: Array
    """(N,) uint16, and 0 where a ray gives no sample. At least an eighth are not 0."""
    unit: float


def frame_of(scan: Scan, nearest: float, farthest: float) -> Frame | None:
    """The hits of `scan` whose depths are between `nearest` and `farthest` metres, or None if there are none.

    A point cloud's depths are its ranges.
    """
    if scan.depth is not None and scan.intrinsics is not None:
        directions, depths = pixel_rays(scan.intrinsics, *scan.depth.shape).reshape(-1, 3), scan.depth.ravel()
    else:
        depths = np.linalg.norm(scan.points, axis=1)
        directions = scan.points / depths[:, None]
    unit = farthest / DEPTH_STEPS
    steps = _in_steps(depths.astype(np.float32, copy=False), nearest, farthest, unit)
    if np.count_nonzero(steps) < SPARSE * len(steps):
        directions, steps = directions[steps > 0], steps[steps > 0]
    return Frame(scan.pose, directions, steps, unit) if len(steps) else None


@kernel
def _in_steps(depths: Array, nearest: float, farthest: float, unit: float) -> Array:
    steps, scale = np.empty(len(depths), np.uint16), np.float32(1 / unit)
    for n in range(len(depths)):
        steps[n] = np.int32(depths[n] * scale + np.float32(0.5) if nearest < depths[n] < farthest else 0)
    return steps


class KeyFrames:
    """Whole frames, replayed by greedy set cover: each pick sees the most leaves that are still uncovered.

    Once all leaves have been covered, all are uncovered again. A set of leaves is kept as rows of a word's
    number and its 64 bits, which is compact because leaves that are seen together were numbered together.
    """

    def __init__(self) -> None:
        self.frames: list[Frame] = []
        self._words, self._starts = np.zeros((0, 2), np.int64), np.zeros(1, np.int64)
        self._seen, self._uncovered = np.zeros(0, np.int64), np.zeros(0, np.int64)

    @property
    def memory_bytes(self) -> int:
        """The bytes that the key frames and their sets of leaves take."""
        directions = {frame.directions.ctypes.data: frame.directions for frame in self.frames}
        tables = self._words, self._starts, self._seen, self._uncovered, *directions.values()
        return sum(array.nbytes for array in (*tables, *(frame.depths for frame in self.frames)))

    def offer(self, frame: Frame, leaves: Array) -> None:
        """Keep `frame` if the `leaves` that it saw, as surfel indices, differ enough from the last one's."""
        words, end = _as_words(leaves), self._starts[-1]
        if not len(words) or (
            self.frames and _overlap(words, self._words[self._starts[-2] : end]) >= MAX_OVERLAP
        ):
            return
        self._words = grown(self._words, end + len(words))
        self._words[end : end + len(words)] = words
        self._seen, self._uncovered = (
            grown(bits, words[-1, 0] + 1) for bits in (self._seen, self._uncovered)
        )
        self._seen[words[:, 0]] |= words[:, 1]
        self._uncovered[words[:, 0]] |= words[:, 1]
        self._starts, self.frames = np.append(self._starts, end + len(words)), [*self.frames, frame]

    def pick(self) -> list[Frame]:
        """The frames for the next step: all of them, until there are more than eight."""
        picks = _cover(self._words, self._starts, self._seen, self._uncovered)
        return self.frames if len(self.frames) <= REPLAYED else [self.frames[pick] for pick in picks]


@kernel
def _as_words(leaves: Array) -> Array:
    """A set of surfel indices as rows of a word's number and its 64 bits, without the empty words."""
    bits = np.zeros(leaves.max() // 64 + 1 if len(leaves) else 0, np.int64)
    for leaf in leaves:
        bits[leaf >> 6] |= 1 << (leaf & 63)
    words, count = np.empty((len(bits), 2), np.int64), 0
    for number in range(len(bits)):
        words[count, 0], words[count, 1] = number, bits[number]
        count += bits[number] != 0
    return words[:count]


@kernel
def _overlap(these: Array, those: Array) -> float:
    """The intersection over union of two sets."""
    bits, sizes = np.zeros(max(these[-1, 0], those[-1, 0]) + 1, np.int64), 0
    for row in range(len(those)):
        bits[those[row, 0]] = those[row, 1]
        sizes += count_bits(those[row, 1])
    for row in range(len(these)):
        sizes += count_bits(these[row, 1])
    both = _shared(these, int64(0), len(these), bits)
    return both / (sizes - both)


@inlined
def _shared(words: Array, begin: int, end: int, bits: Array) -> int:
    count = 0
    for row in range(np.uint64(begin), np.uint64(end)):
        count += count_bits(words[row, 1] & bits[np.uint64(words[row, 0])])
    return count


@kernel
def _cover(words: Array, starts: Array, seen: Array, uncovered: Array) -> Array:
    """Pick `REPLAYED` frames by greedy set cover, and update `uncovered`.

    A frame's gain can only fall as others are picked, so it is counted again only while it might win.
    """
    picks, unknown = np.zeros(REPLAYED, np.int64), 1 << 62
    gains = np.full(len(starts) - 1, unknown)
    for turn in range(REPLAYED if len(gains) > REPLAYED else 0):
        most = -1
        for frame in range(len(gains)):
            if gains[frame] > most:
                gains[frame] = _shared(words, starts[frame], starts[frame + 1], uncovered)
                if gains[frame] > most:
                    picks[turn], most = frame, gains[frame]
        begin, end = starts[picks[turn]], starts[picks[turn] + 1]
        left = 0
        for word in uncovered:
            left += count_bits(word)
        if left == most:
            gains[:] = unknown
            for number in range(len(seen)):
                uncovered[number] = seen[number]
        for row in range(begin, end):
            uncovered[words[row, 0]] &= ~words[row, 1]
    return picks
