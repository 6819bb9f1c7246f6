"""The key frames that training replays, so that it does not forget what is out of view."""

from typing import NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import kernel
from simharness.mappers.oren.octree import NONE, hash_cell

MAX_OVERLAP = 0.65  # a frame is kept when its leaves' IoU with the last key frame's is under this
REPLAYED = 8
MAX_KEY_FRAMES = 512  # past this a new one takes a random old one's place, so memory stays bounded
CANDIDATES = 96
PATCH_SHIFT, PATCH_SLOTS, PATCHES_PER_FRAME = 3, 1 << 16, 64  # coverage is judged on hashed 8³-leaf patches


class Rays(NamedTuple):
    """Part of one frame, in leaves."""

    origin: Array
    ends: Array


class KeyFrames:
    def __init__(self, rng: np.random.Generator) -> None:
        self.frames: list[Rays] = []
        self._rng = rng
        self._patches = np.zeros((MAX_KEY_FRAMES, PATCHES_PER_FRAME), np.int32)
        self._trained_at = np.zeros(PATCH_SLOTS, np.int32)
        self._last_leaves = np.empty(0, np.int64)

    @property
    def memory_bytes(self) -> int:
        tables = self._patches.nbytes + self._trained_at.nbytes + self._last_leaves.nbytes
        return tables + sum(frame.ends.nbytes for frame in self.frames)

    def offer(self, rays: Rays, surfels: Array, surfel_count: int) -> None:
        """Keep a frame, whose points fell in `surfels`, if it differs enough from the last one kept."""
        if _overlap(surfels, self._last_leaves, surfel_count) >= MAX_OVERLAP:
            return
        self._last_leaves = surfels
        if len(self.frames) < MAX_KEY_FRAMES:
            index = len(self.frames)
            self.frames.append(rays)
        else:
            index = int(self._rng.integers(MAX_KEY_FRAMES))
            self.frames[index] = rays
        _name_patches(rays.ends, self._patches[index])

    def pick(self, step: int) -> list[Rays]:
        """Greedily, the key frames whose surface has gone longest without training."""
        candidates = self._rng.permutation(len(self.frames))[:CANDIDATES]
        return [self.frames[index] for index in _stalest(self._patches, candidates, self._trained_at, step)]


@kernel
def _overlap(these: Array, those: Array, surfel_count: int) -> float:
    marks = np.zeros(surfel_count // 8 + 1, np.uint8)
    both = either = 0
    for surfel in those:
        if surfel != NONE:
            marks[surfel >> 3] |= 1 << (surfel & 7)
            either += 1
    for surfel in these:
        if surfel != NONE:
            shared = marks[surfel >> 3] >> (surfel & 7) & 1
            both += shared
            either += 1 - shared
    return both / max(either, 1)


@kernel
def _name_patches(ends: Array, patches: Array) -> None:
    for n in range(len(patches)):
        end = ends[n % len(ends)]
        x, y, z = int(end[0]) >> PATCH_SHIFT, int(end[1]) >> PATCH_SHIFT, int(end[2]) >> PATCH_SHIFT
        patches[n] = hash_cell(x, y, z) & (PATCH_SLOTS - 1)


@kernel
def _stalest(patches: Array, candidates: Array, trained_at: Array, step: int) -> Array:
    picked = min(REPLAYED, len(candidates))
    for rank in range(picked):
        best, most = rank, -1
        for n in range(rank, len(candidates)):
            staleness = 0
            for slot in range(PATCHES_PER_FRAME):
                staleness += step - trained_at[patches[candidates[n], slot]]
            if staleness > most:
                best, most = n, staleness
        candidates[rank], candidates[best] = candidates[best], candidates[rank]
        for slot in range(PATCHES_PER_FRAME):
            trained_at[patches[candidates[rank], slot]] = step
    return candidates[:picked]
