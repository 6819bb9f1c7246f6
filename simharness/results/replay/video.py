"""A flight as an MP4 or a GIF: the scene above, and below it the depth image, a key and the timeline."""

import math
from collections.abc import Iterator
from pathlib import Path

import matplotlib as mpl
import numpy as np
from PIL import Image, ImageDraw, ImageFont

from simharness.core.errors import InputError, import_extra
from simharness.formats.files import writing
from simharness.results.folder import Run
from simharness.results.replay import story
from simharness.results.replay.file import MAP_KINDS, read_replay
from simharness.results.replay.story import COLOURS
from simharness.results.replay.view import View

WIDTH, HEIGHT, STRIP, PAD = 1600, 900, 220, 20  # pixels; a GIF is halved
FORMATS = {".mp4": (30.0, 120.0), ".gif": (12.5, 15.0)}  # frames a second, and seconds before it is sped up
HOLD_S = 1.5
INK = "#22262b"


def check_video(path: Path, run: Run) -> None:
    if len(run.flight) < 2:
        task = run.setting("task.name", "?")
        raise InputError(f"{run.folder}: it holds no flight to show (task={task}, status {run.status})")
    if path.suffix.lower() == ".mp4":
        import_extra("imageio_ffmpeg", "video")


def write_video(path: Path, run: Run) -> None:
    """In real time, unless that is too long. The last frame is held."""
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
    """With one palette and no dither, so that a frame stores only the pixels that changed."""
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
    def __init__(self, run: Run, speed: int) -> None:
        self._run, self._replay, self._speed = run, read_replay(run), speed
        self._view, self._events = (
            View(run, self._replay, (WIDTH, HEIGHT - STRIP)),
            story.events(run, self._replay),
        )
        self._speeds = story.speeds(run)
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
            depth = story.depth_picture(self._replay.frames[taken - 1])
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
            "failure": story.failure_name(self._run),
        }
        happened = dict.fromkeys(event.kind for event in self._events)
        shown, second = (
            [(names.get(kind, kind), COLOURS[kind]) for kind in kinds]
            for kinds in ([kind for kind, rows in held.items() if len(rows)], happened)
        )
        second += [(drawing.name, drawing.colour) for drawing in story.drawings(replay)]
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
