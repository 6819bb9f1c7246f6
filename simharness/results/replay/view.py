"""The scene of a video at one moment: cubes painted from the back, with the plans drawn over them."""

import numpy as np
from PIL import Image, ImageDraw

from simharness.core.arrays import Array
from simharness.results.folder import Run
from simharness.results.replay import story
from simharness.results.replay.file import Replay
from simharness.results.replay.story import COLOURS

ELEVATION, TURN = np.radians(52), np.radians(14)
CUT_STEP_M = 0.5  # each move of the cut changes the whole picture
MARGIN_M = np.array([2.5, 3.5])


class View:
    """Orthographic and still, with the flight running from left to right."""

    def __init__(self, run: Run, replay: Replay, size: tuple[int, int]) -> None:
        self._run, self._replay, self._size = run, replay, np.array(size)
        self._cuts, self._yaws, self._movers = (
            story.cut_heights(run),
            story.headings(run),
            story.capsules(run),
        )
        framed = np.vstack([run.flight[:, 1:4], replay.targets])
        ahead = np.abs(framed[-1] - framed[0])
        azimuth = TURN + np.pi / 2 * (ahead[1] > ahead[0])  # a film is wide, and cannot be turned by hand
        right, away = np.array(
            [[np.cos(azimuth), np.sin(azimuth), 0], [-np.sin(azimuth), np.cos(azimuth), 0]]
        )
        down = -away * np.sin(ELEVATION) - [0, 0, np.cos(ELEVATION)]
        self._axes = np.stack([right, down, np.cross(down, right)])  # the last points at the viewer
        flat = framed @ self._axes[:2].T
        self._centre = (flat.min(axis=0) + flat.max(axis=0)) / 2
        self._scale = float((self._size / (np.ptp(flat, axis=0) + 2 * MARGIN_M)).min())
        self._drawings = story.drawings(replay)
        self._painted, self._cut, self._was_there = Image.new("RGB", size), np.nan, np.empty(0, bool)

    def at(self, row: int) -> Image.Image:
        """At a row of the flight."""
        flight, replay, now = self._run.flight, self._replay, self._run.flight[row, 0]
        picture = self._cubes(now, round(self._cuts[row] / CUT_STEP_M) * CUT_STEP_M).copy()
        pen = ImageDraw.Draw(picture, "RGBA")
        route, trajectory = current(replay.routes, now), current(replay.trajectories, now)
        for ball in replay.corridors[np.isin(replay.corridors[:, 0], trajectory[:1, 0]), 1:]:
            self._disc(
                pen,
                ball[:3],
                ball[3] * self._scale,
                COLOURS["corridor"] + "14",
                COLOURS["corridor"] + "90",
                2,
            )
        for points, name, width in (
            (route[:, 1:], "route", 4),
            (trajectory[:, 1:], "trajectory", 4),
            (flight[row::-4, 1:4], "flown", 6),
        ):
            self._line(pen, points, COLOURS[name], width)
        for drawing in self._drawings:
            if drawing.is_line:
                self._line(pen, drawing.at(now), drawing.colour, 4)
            for point in () if drawing.is_line else drawing.at(now):
                self._disc(pen, point, 4, drawing.colour)
        for target in replay.targets:
            self._disc(pen, target, 11, "white", COLOURS["route"], 5)
        for *centre, radius, height in self._movers[row]:
            ends = np.add(centre, [[0, 0, -height / 2], [0, 0, height / 2]])
            self._line(pen, ends, COLOURS["movers"], round(2 * radius * self._scale))
            for end in ends:
                self._disc(pen, end, radius * self._scale, COLOURS["movers"])
        here, turns = flight[row, 1:4], self._yaws[row] + np.array([-0.6, 0.6])
        wedge = np.vstack([here, here + 1.3 * np.column_stack([np.cos(turns), np.sin(turns), [0, 0]])])
        pen.polygon(self._pixels(wedge).ravel().tolist(), COLOURS["flown"] + "50")
        self._disc(pen, here, max(9, story.radius(self._run) * self._scale), COLOURS["flown"], "white", 3)
        if row == len(flight) - 1 and story.failure_point(self._run) is not None:
            self._disc(pen, here, 30, None, COLOURS["failure"], 6)
        return picture

    def _pixels(self, points: Array) -> Array:
        return (points @ self._axes[:2].T - self._centre) * self._scale + self._size / 2

    def _line(self, pen: ImageDraw.ImageDraw, points: Array, colour: str, width: int) -> None:
        if len(points) > 1:
            pen.line(self._pixels(points).ravel().tolist(), colour, width)

    def _disc(
        self,
        pen: ImageDraw.ImageDraw,
        at: Array,
        pixels: float,
        fill: str | None,
        edge: str | None = None,
        width: int = 1,
    ) -> None:
        centre, pixels = self._pixels(at), max(pixels, 0)
        pen.ellipse([*(centre - pixels), *(centre + pixels)], fill, edge, width)

    def _cubes(self, now: float, cut: float) -> Image.Image:
        replay = self._replay
        is_there = (replay.map_spans[:, 0] <= now) & (now < replay.map_spans[:, 1])
        if cut == self._cut and np.array_equal(is_there, self._was_there):
            return self._painted
        if cut != self._cut:
            world = replay.world_cells * replay.world_size
            grey = story.blended(story.WORLD_RAMP, 1 + (world[:, 2] - cut) / story.RAMP_M)
            self._world = self._layer(world, grey, replay.world_size, cut, 0.0)
        mapped = replay.map_cells[is_there] * replay.map_size
        colours = story.blended(story.MAP_RAMP, 1 + (mapped[:, 2] - cut) / story.RAMP_M)
        in_front = story.MAP_IN_FRONT * replay.world_size
        nearness, paint = self._layer(mapped, colours, replay.map_size, cut, in_front)
        pixels = np.where(nearness > self._world[0], paint, self._world[1])
        self._painted = Image.frombytes("RGBX", self._painted.size, pixels.tobytes()).convert("RGB")
        self._cut, self._was_there = cut, is_there
        return self._painted

    def _layer(
        self, centres: Array, colours: Array, size: float, cut: float, lead: float
    ) -> tuple[Array, Array]:
        """Per pixel, how near the nearest cube is, and its colour as RGBX in 32 bits."""
        offsets, faces = self._stamp(size)
        reach, spots = np.abs(offsets).max(), np.rint(self._pixels(centres)).astype(np.int64)
        shown = np.flatnonzero(
            (centres[:, 2] <= cut) & ((spots >= -reach) & (spots < self._size + reach)).all(axis=1)
        )
        nearness = centres[shown] @ self._axes[2] + lead
        shown, nearness = shown[order := np.argsort(nearness)], nearness[order]
        width, height = self._size + 4 * reach
        # A pixel keeps the greatest code, which is that of the nearest cube and the face that shows.
        codes = np.zeros(width * height, np.int32)
        starts, ranks = (
            (spots[shown] + 2 * reach) @ [1, width],
            3 * np.arange(1, len(shown) + 1, dtype=np.int32),
        )
        for offset, face in zip(offsets @ [1, width], faces.tolist(), strict=True):
            np.maximum.at(codes, starts + offset, ranks + face)
        codes = codes.reshape(height, width)[2 * reach : -2 * reach, 2 * reach : -2 * reach]
        lit = np.full((len(shown) + 1, 3, 4), 255, np.uint8)
        lit[1:, :, :3] = colours[shown, None] * np.array(story.SHADES)[:, None]
        return np.repeat(np.append(-np.inf, nearness), 3)[codes], lit.view(np.uint32).ravel()[codes]

    def _stamp(self, size: float) -> tuple[Array, Array]:
        """The pixels that a cube covers around its centre, (N, 2), and the axis of the face seen in each."""
        half = size * self._scale / 2 + 0.6  # which closes the cracks that rounding leaves
        reach = int(2 * half) + 1
        offsets = np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach
        middles, halves = -(offsets @ self._axes[:2]) / self._axes[2], half / np.abs(self._axes[2])
        is_hit = (middles - halves).max(axis=1) <= (middles + halves).min(axis=1)
        return offsets[is_hit], (middles + halves).argmin(axis=1)[is_hit]


def current(plans: Array, now: float) -> Array:
    """The rows of the last plan to have begun."""
    times = plans[:, 0]
    return plans[times == times[times <= now].max(initial=-np.inf)]
