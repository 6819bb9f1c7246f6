"""A flight as an MP4 or a GIF.

The scene is at the top: voxels painted from back to front, with the plans drawn over them. Below it are the
depth image, a legend and the timeline.
"""

import math
from collections.abc import Iterator
from pathlib import Path

import matplotlib as mpl
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from simharness.core.arrays import Array
from simharness.core.errors import InputError, import_extra
from simharness.formats.files import writing
from simharness.results.folder import Run
from simharness.results.replay import display
from simharness.results.replay.display import COLOURS
from simharness.results.replay.file import MAP_KINDS, Replay, read_replay

WIDTH, HEIGHT, STRIP, PAD = 1600, 900, 220, 20  # pixels; a GIF is halved
FORMATS = {".mp4": (30.0, 120.0), ".gif": (12.5, 15.0)}  # frames a second, and seconds before it is sped up
HOLD_S = 1.5
INK = "#22262b"

ELEVATION, TURN = np.radians(52), np.radians(14)
CUT_STEP_M = 0.5  # each move of the cut changes the whole picture
MARGIN_M = np.array([2.5, 3.5])


def check_video(path: Path, run: Run) -> None:
    """Raise InputError if a `run` has no flight, or if `path` is an MP4 and the `video` extra is missing."""
    if len(run.flight) < 2:
        task = run.setting("task.name", "?")
        raise InputError(f"{run.folder}: it holds no flight to show (task={task}, status {run.status})")
    if path.suffix.lower() == ".mp4":
        import_extra("imageio_ffmpeg", "video")


def write_video(path: Path, run: Run) -> None:
    """Write the flight of a `run` to `path`, as an MP4 or a GIF by its suffix.

    It plays in real time unless that would be too long, and the last frame is held. It raises as
    `check_video` does.
    """
    check_video(path, run)
    times, (rate, longest) = run.flight[:, 0], FORMATS[path.suffix.lower()]
    speed = max(1, math.ceil((times[-1] - times[0]) / longest))
    rows = [*np.searchsorted(times, np.arange(times[0], times[-1], speed / rate) - 1e-6), len(times) - 1]
    film = _Film(run, speed)
    with writing(path) as draft:
        if path.suffix.lower() == ".gif":
            _write_gif(draft, film, rows, rate)
        else:
            _write_mp4(draft, map(film.frame, rows + rows[-1:] * round(HOLD_S * rate)), rate)


def _write_gif(path: Path, film: "_Film", rows: list[int], rate: float) -> None:
    """Write a GIF with one palette and no dither, so that a frame stores only the pixels that changed."""
    samples = np.vstack([np.asarray(film.frame(rows[len(rows) * n // 3 - 1]).reduce(2)) for n in (1, 2, 3)])
    palette = Image.fromarray(samples).quantize(255, Image.Quantize.FASTOCTREE)
    first, *rest = (
        film.frame(row).reduce(2).quantize(palette=palette, dither=Image.Dither.NONE) for row in rows
    )
    durations = [1000 / rate] * len(rest) + [1000 * HOLD_S]
    first.save(path, save_all=True, append_images=rest, duration=durations, loop=0, optimize=True)


def _write_mp4(path: Path, frames: Iterator[Image.Image], rate: float) -> None:
    options = ["-preset", "veryfast", "-crf", "22", "-movflags", "+faststart"]
    encoder = import_extra("imageio_ffmpeg", "video").write_frames(
        str(path.resolve()),
        (WIDTH, HEIGHT),
        fps=rate,
        quality=None,
        macro_block_size=2,
        output_params=options,
    )
    encoder.send(None)
    try:
        for frame in frames:
            encoder.send(frame.tobytes())
    finally:
        encoder.close()


class _Film:
    """Draws the whole frames of a video that plays at `speed` times real time."""

    def __init__(self, run: Run, speed: int) -> None:
        self._run, self._replay, self._speed = run, read_replay(run), speed
        self._view, self._events = (
            View(run, self._replay, (WIDTH, HEIGHT - STRIP)),
            display.events(run, self._replay),
        )
        self._speeds = display.speeds(run)
        face = Path(mpl.get_data_path(), "fonts", "ttf", "DejaVuSans.ttf")
        self._large, self._small = (ImageFont.truetype(face, size) for size in (32, 23))
        count, height, width = self._replay.frames.shape
        self._depth_size = min(round((STRIP - 2 * PAD) * width / height), 320), STRIP - 2 * PAD
        self._left = PAD + (self._depth_size[0] + 2 * PAD) * bool(count)
        self._backdrop = self._still_parts()

    def frame(self, row: int) -> Image.Image:
        picture, now, top = self._backdrop.copy(), self._run.flight[row, 0], HEIGHT - STRIP + PAD
        picture.paste(self._view.at(row))
        if taken := np.searchsorted(self._replay.frame_times, now + 1e-6):
            depth = display.depth_picture(self._replay.frames[taken - 1])
            picture.paste(depth.resize(self._depth_size, Image.Resampling.NEAREST), (PAD, top))
        pen, x = ImageDraw.Draw(picture), self._along(now)
        clock = f"{now:.1f} s   {self._speeds[row]:.1f} m/s" + f"   ×{self._speed}" * (self._speed > 1)
        pen.text((WIDTH - PAD, top), clock, INK, self._large, "ra")
        pen.ellipse([x - 11, HEIGHT - 51, x + 11, HEIGHT - 29], INK)
        for event in [each for each in self._events if 0 <= now - each.time < self._speed][-1:]:
            pen.text(
                (WIDTH / 2, PAD),
                event.text,
                COLOURS[event.kind],
                self._large,
                "ma",
                stroke_width=5,
                stroke_fill="white",
            )
        return picture

    def _along(self, time: float) -> float:
        return float(np.interp(time, self._run.flight[[0, -1], 0], [self._left + 11, WIDTH - PAD - 11]))

    def _still_parts(self) -> Image.Image:
        picture, replay, top = Image.new("RGB", (WIDTH, HEIGHT), "white"), self._replay, HEIGHT - STRIP + PAD
        pen, title = ImageDraw.Draw(picture), " ".join(self._run.title.split())
        while pen.textlength(title, self._large) > WIDTH - self._left - 450:
            title = title[: min(len(title) - 2, 80)] + "…"
        pen.text((self._left, top), title, INK, self._large)
        held = {"world": replay.world_cells, "map": replay.map_cells, "route": replay.routes}
        held |= {
            "corridor": replay.corridors,
            "trajectory": replay.trajectories,
            "flown": self._run.flight,
            "movers": self._run.movers,
        }
        names = {
            "world": "true world",
            "map": MAP_KINDS[replay.map_kind],
            "failure": display.failure_name(self._run),
        }
        happened = dict.fromkeys(event.kind for event in self._events)
        shown, second = (
            [(names.get(kind, kind), COLOURS[kind]) for kind in kinds]
            for kinds in ([kind for kind, rows in held.items() if len(rows)], happened)
        )
        second += [(drawing.name, drawing.colour) for drawing in display.drawings(replay)]
        for y, key in ((top + 66, shown), (top + 106, second)):
            x: float = self._left
            for name, colour in key:
                pen.rectangle([x, y - 10, x + 20, y + 10], colour)
                pen.text((x + 28, y), name, INK, self._small, "lm")
                x += 54 + pen.textlength(name, self._small)
        pen.rectangle([self._left, HEIGHT - 43, WIDTH - PAD, HEIGHT - 37], COLOURS["world"])
        for event in self._events:
            x = self._along(event.time)
            pen.rectangle([x - 3, HEIGHT - 58, x + 3, HEIGHT - 22], COLOURS[event.kind])
        return picture


class View:
    """Draws the scene from a fixed orthographic camera, with the flight running across the picture.

    Args:
        run: A run that flew.
        replay: Its replay.
        size: The width and the height of the picture, in pixels.
    """

    def __init__(self, run: Run, replay: Replay, size: tuple[int, int]) -> None:
        self._run, self._replay, self._size = run, replay, np.array(size)
        self._cuts, self._yaws, self._movers = (
            display.cut_heights(run),
            display.headings(run),
            display.capsules(run),
        )
        framed = np.vstack([run.flight[:, 1:4], replay.targets])
        ahead = np.abs(framed[-1] - framed[0])
        azimuth = TURN + np.pi / 2 * (ahead[1] > ahead[0])  # the longer way runs across the picture
        right, away = np.array(
            [[np.cos(azimuth), np.sin(azimuth), 0], [-np.sin(azimuth), np.cos(azimuth), 0]]
        )
        down = -away * np.sin(ELEVATION) - [0, 0, np.cos(ELEVATION)]
        self._axes = np.stack([right, down, np.cross(down, right)])  # the last points at the viewer
        flat = framed @ self._axes[:2].T
        self._centre = (flat.min(axis=0) + flat.max(axis=0)) / 2
        self._scale = float((self._size / (np.ptp(flat, axis=0) + 2 * MARGIN_M)).min())
        self._drawings = display.drawings(replay)
        self._painted, self._cut, self._was_there = Image.new("RGB", size), np.nan, np.empty(0, bool)

    def at(self, row: int) -> Image.Image:
        """Draw the scene at a `row` of the flight."""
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
        self._disc(pen, here, max(9, display.radius(self._run) * self._scale), COLOURS["flown"], "white", 3)
        if row == len(flight) - 1 and display.failure_point(self._run) is not None:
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
            grey = display.blended(display.WORLD_RAMP, 1 + (world[:, 2] - cut) / display.RAMP_M)
            self._world = self._layer(world, grey, replay.world_size, cut, 0.0)
        mapped = replay.map_cells[is_there] * replay.map_size
        colours = display.blended(display.MAP_RAMP, 1 + (mapped[:, 2] - cut) / display.RAMP_M)
        in_front = display.MAP_IN_FRONT * replay.world_size
        nearness, paint = self._layer(mapped, colours, replay.map_size, cut, in_front)
        pixels = np.where(nearness > self._world[0], paint, self._world[1])
        self._painted = Image.frombytes("RGBX", self._painted.size, pixels.tobytes()).convert("RGB")
        self._cut, self._was_there = cut, is_there
        return self._painted

    def _layer(
        self, centres: Array, colours: Array, size: float, cut: float, lead: float
    ) -> tuple[Array, Array]:
        """Return for each pixel how near the nearest cube is, and its colour as RGBX in 32 bits."""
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
        lit[1:, :, :3] = colours[shown, None] * np.array(display.SHADES)[:, None]
        return np.repeat(np.append(-np.inf, nearness), 3)[codes], lit.view(np.uint32).ravel()[codes]

    def _stamp(self, size: float) -> tuple[Array, Array]:
        """Return the pixels that a cube covers around its centre, (N, 2), and the axis of each one's face."""
        half = size * self._scale / 2 + 0.6  # which closes the cracks that rounding leaves
        reach = int(2 * half) + 1
        offsets = np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach
        middles, halves = -(offsets @ self._axes[:2]) / self._axes[2], half / np.abs(self._axes[2])
        is_hit = (middles - halves).max(axis=1) <= (middles + halves).min(axis=1)
        return offsets[is_hit], (middles + halves).argmin(axis=1)[is_hit]


def current(plans: Array, now: float) -> Array:
    """Return the rows of the last of the `plans` to have begun by `now`. Column 0 holds the times."""
    times = plans[:, 0]
    return plans[times == times[times <= now].max(initial=-np.inf)]
