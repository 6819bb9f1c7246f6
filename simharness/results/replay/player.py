"""The data of the report's player, which templates/replay.js draws."""

import base64
import io
import json
import logging
import zlib
from collections import defaultdict
from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.results.figures.styles import styles
from simharness.results.folder import Run
from simharness.results.replay import display
from simharness.results.replay.file import FILE, MAP_KINDS, Replay, read_replay

log = logging.getLogger(__name__)

MAX_ROUTES = 4
TRACK_STRIDE = 4
TRACK_NUMBERS = 30_000  # a long flight, or one among many movers, is sampled more thinly
ATLAS_COLUMNS = 20
TICKS = 65_000  # the map's times are shares of the flight, in 16 bits
ROUTE_KEYS = dict.fromkeys(("name", "path", "units", "up", "start", "goal", "via"))
ROUTE_KEYS |= {"layout": 0, "route": 0, "clutter": 1.0}  # as an older run, which lacks them, flew
_LOOK = {
    "colours": display.COLOURS,
    "shades": display.SHADES,
    "inFront": display.MAP_IN_FRONT,
    "mapRamp": display.blended(display.MAP_RAMP, np.linspace(0, 1, 32)).round().tolist(),
    "worldRamp": display.blended(display.WORLD_RAMP, np.linspace(0, 1, 32)).round().tolist(),
    "depthRamp": ", ".join("rgb({} {} {})".format(*colour) for colour in display.DEPTH_RAMP),
    "rampM": display.RAMP_M,
}


def players(runs: dict[str, Run], most_bytes: float) -> list[dict[str, Any]]:
    """Pack the named `runs` for the report's players, of which there is one for each of up to four routes.

    Every vehicle on those routes flies. Its map, plans and depth images are added run by run, for as long as
    the JSON stays within `most_bytes`.
    """
    colours = [style.colour for style in styles(len(runs))] if len(runs) > 1 else [display.COLOURS["flown"]]
    colour_of, found, waiting = dict(zip(runs, colours, strict=True)), [], []
    for names in _by_route(runs)[:MAX_ROUTES]:
        origin = runs[names[0]].flight[0, 1:4].round().tolist()
        flights = {
            name: _flight(runs[name], origin) | {"name": name, "colour": colour_of[name]} for name in names
        }
        found.append(player := {"origin": origin, "look": _LOOK, "flights": list(flights.values())})
        player["alone"] = len(runs) == 1
        failed_first = sorted(names, key=lambda name: runs[name].status == "success")
        waiting += [(rank, runs[name], player, flights[name]) for rank, name in enumerate(failed_first)]
    bytes_left = most_bytes - len(json.dumps(found))
    for rank, run, player, flight in sorted(waiting, key=lambda entry: entry[0]):
        # A map is slow to turn into cells: of the runs that stored none, only a route's first shows it.
        if rank == 0 or (run.folder / FILE).is_file():
            bytes_left -= _add_known(run, player, flight, bytes_left)
    return found


def _by_route(runs: dict[str, Run]) -> list[list[str]]:
    """Group the names of the runs that flew by their route, with the largest group first."""
    routes = defaultdict(list)
    for name, run in runs.items():
        if len(run.flight) > 1:
            routes[repr([run.setting(f"env.{key}", default) for key, default in ROUTE_KEYS.items()])].append(
                name
            )
    return sorted(routes.values(), key=len, reverse=True)


def _add_known(run: Run, player: dict[str, Any], flight: dict[str, Any], bytes_left: float) -> int:
    """Add a run's map, plans and depth images if they fit in `bytes_left`, and the true world if it fits.

    Returns the number of bytes that they took.
    """
    try:
        replay = read_replay(run)
    except InputError as error:
        log.warning("The replay shows only the flight: %s", error)
        return 0
    flight["events"] = _events(run, replay)
    known = _known(run, replay, player["origin"])
    for shared in ({} if player.get("world") else _world(replay, player["origin"]), {}):
        if (size := len(json.dumps([shared, known]))) <= bytes_left:
            player |= shared
            flight["known"] = known
            return size
    return 0


def _flight(run: Run, origin: list[float]) -> dict[str, Any]:
    """Pack a flight. Positions are relative to `origin`, as single precision cannot hold UTM coordinates."""
    times, movers = run.flight[:, 0], display.capsules(run)
    columns = [
        times,
        run.flight[:, 1:4] - origin,
        display.headings(run),
        display.speeds(run),
        display.cut_heights(run) - origin[2],
    ]
    track = np.column_stack([*columns, (movers[..., :3] - origin).reshape(len(times), -1)])
    stride = max(TRACK_STRIDE, track.size // TRACK_NUMBERS + 1)
    return {
        "track": _packed(np.vstack([track[:-1:stride], track[-1]]), "f4"),
        "width": track.shape[1],
        "movers": movers[0, :, 3:].tolist(),
        "traffic": zlib.crc32(movers[0].round(3).tobytes()),  # where they all began
        "radius": display.radius(run),
        "events": _events(run, Replay()),
    }


def _events(run: Run, replay: Replay) -> list[dict[str, Any]]:
    return [event._asdict() for event in display.events(run, replay)]


def _world(replay: Replay, origin: list[float]) -> dict[str, Any]:
    cubes = _cubes(replay.world_size, replay.world_cells, origin) if len(replay.world_cells) else None
    return {"world": cubes, "targets": (replay.targets - origin).tolist()}


def _known(run: Run, replay: Replay, origin: list[float]) -> dict[str, Any]:
    """Pack what the vehicle knew: its plans, its map, its drawings and its depth images."""
    tick = run.flight[-1, 0] / TICKS
    spans = np.clip(np.floor(replay.map_spans / tick), 0, TICKS + 500)
    known: dict[str, Any] = {
        name: _packed(rows - [0, *origin, 0][: rows.shape[1]], "f4")
        for name, rows in (
            ("routes", replay.routes),
            ("trajectories", replay.trajectories),
            ("corridors", replay.corridors),
        )
    }
    known["map"] = _cubes(replay.map_size, replay.map_cells, origin)
    known["map"] |= {"spans": _packed(spans, "u2"), "tick": tick, "kind": MAP_KINDS[replay.map_kind]}
    known["drawings"] = [
        each._asdict()
        | {"starts": _packed(each.starts, "f4"), "rows": _packed(each.rows - [0, *origin], "f4")}
        for each in display.drawings(replay)
    ]
    reaches = {each.get("max_range") for each in run.setting("rig", [])} or {run.setting("sensor.max_range")}
    farthest = f"{reaches.pop()} m" if len(reaches) == 1 else "each one's range"
    return known | {"depth": _atlas(replay) | {"farthest": farthest} if len(replay.frames) else None}


def _cubes(size: float, cells: Array, origin: list[float]) -> dict[str, Any]:
    first = cells.min(axis=0) if len(cells) else np.zeros(3)
    return {"size": size, "corner": (first * size - origin).tolist(), "cells": _packed(cells - first, "u2")}


def _atlas(replay: Replay) -> dict[str, Any]:
    """Pack all the depth frames into one JPEG picture."""
    count, height, width = replay.frames.shape
    padded = np.pad(replay.frames, [(0, -count % ATLAS_COLUMNS), (0, -height % 16), (0, -width % 16)], "edge")
    _, pitch_y, pitch_x = padded.shape  # whole blocks of the JPEG, so that no frame bleeds into the next
    sheet = (
        padded.reshape(-1, ATLAS_COLUMNS, pitch_y, pitch_x)
        .swapaxes(1, 2)
        .reshape(-1, ATLAS_COLUMNS * pitch_x)
    )
    for quality in (85, 60, 30):  # noise compresses badly
        display.depth_picture(sheet).save(file := io.BytesIO(), "JPEG", quality=quality)
        if file.tell() < 700_000:
            break
    url = "data:image/jpeg;base64," + base64.b64encode(file.getvalue()).decode()
    layout = {"size": [width, height], "pitch": [pitch_x, pitch_y], "columns": ATLAS_COLUMNS}
    return {"url": url, "times": _packed(replay.frame_times, "f4"), **layout}


def _packed(values: Array, dtype: str) -> str:
    return base64.b64encode(np.ascontiguousarray(values, f"<{dtype}").tobytes()).decode()
