"""Interactive charts, as the plain dictionaries that plotly.js draws."""

import base64
import html
from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.metrics.mapping import at_most
from simharness.results.figures.scene import KEPT_OUT, MISSED, Scene, Slice
from simharness.results.figures.styles import styles
from simharness.results.folder import Run
from simharness.results.replay import display
from simharness.worlds.world import World, with_zones

Chart = dict[str, Any]
MAX_SAMPLES = 4000
MAX_BALLS = 400
MAX_UNSEEN = 20_000
UPDATE_WINDOW = 15  # frames
TIME_SERIES = {  # name: (heading, what runs along X)
    "speed_mps": ("Speed (m/s)", "time (s)"),
    "height_m": ("Height (m)", "time (s)"),
    "tracking_error_m": ("Tracking error (m)", "time (s)"),
    "clearance_m": ("Clearance to the true mesh (m)", "time (s)"),
    "surface_seen": ("Share of the site's surface seen", "time since mapping began (s)"),
    "volume_seen": ("Share of the site's volume seen", "time since mapping began (s)"),
    "update_hz": (f"Map update rate (Hz, over {UPDATE_WINDOW} frames)", "frame"),
}


def time_series(run: Run) -> dict[str, tuple[Array, Array]]:
    """Return the x and y values of each of the `TIME_SERIES` that a `run` has, by name."""
    series = {}
    if len(run.flight) > 1:
        times, flown = run.flight[:, 0], run.flight[:, 1:4]
        series["speed_mps"] = times, np.linalg.norm(np.gradient(flown, times, axis=0), axis=1)
        series["height_m"] = times, flown[:, 2]
        series["tracking_error_m"] = times, np.linalg.norm(flown - run.flight[:, 4:7], axis=1)
        if len(run.details["clearance"]) == len(times):
            series["clearance_m"] = times, run.details["clearance"]
    for column, name in enumerate(("surface_seen", "volume_seen"), 1):
        if f"site/{name}" in run.metrics and len(site := run.details["site"]):
            series[name] = site[:, 0], site[:, column]
    if len(seconds := run.details["update_seconds"]):
        window = min(UPDATE_WINDOW, len(seconds))
        mean = np.convolve(seconds, np.ones(window) / window, "valid")
        series["update_hz"] = np.arange(window, len(seconds) + 1), 1 / np.maximum(mean, 1e-9)
    return series


def time_charts(runs: dict[str, Run]) -> list[Chart]:
    """Make a chart of each time series and each logged quantity, with a line for each of the named `runs`."""
    series = {
        name: time_series(run) | {f"log/{key}": (rows[:, 0], rows[:, 1]) for key, rows in run.log.items()}
        for name, run in runs.items()
    }
    charts = []
    logged = {key: (key.removeprefix("log/"), "time (s)") for found in series.values() for key in found}
    for quantity, (heading, across) in (TIME_SERIES | logged | TIME_SERIES).items():
        lines = [
            _line(name, style.colour, dash=style.dash, x=found[quantity][0], y=found[quantity][1])
            for style, (name, found) in zip(styles(len(runs)), series.items(), strict=True)
            if quantity in found
        ]
        axes = {"xaxis": {"title": {"text": across}}, "yaxis": {"rangemode": "tozero"}}
        is_in_flight = across == "time (s)"  # which the replay's cursor can follow
        if lines:
            meta = {"meta": "flight time", "hovermode": "x"} if is_in_flight else {}
            charts.append(_chart(heading, lines, showlegend=len(runs) > 1, **axes, **meta))
    return charts


def paths_chart(runs: dict[str, Run]) -> Chart | None:
    """Chart the flown paths of the named `runs` from above. Returns None if none of them flew."""
    lines = [
        _line(name, style.colour, dash=style.dash, x=run.flight[:, 1], y=run.flight[:, 2])
        for style, (name, run) in zip(styles(len(runs)), runs.items(), strict=True)
        if len(run.flight)
    ]
    return _chart("Flown paths from above", lines, showlegend=True, **_plan_axes()) if lines else None


def slice_chart(run: Run, cut: Slice) -> Chart:
    """Chart the mapped distances in the slice `cut` as a heat map, with the flight of the `run` on top."""
    heatmap = {
        "type": "heatmap",
        "x": _packed(cut.x),
        "y": _packed(cut.y),
        "z": _packed(cut.distances, "f4"),
        "colorscale": "Viridis",
        "zmin": 0,
        "zmax": max(0.3, np.nanmax(cut.distances, initial=0)),
        "colorbar": {"title": {"text": "m"}},
        "hoverongaps": False,
        "hoverinfo": "x+y+z",
    }
    flown = _line("flown", "#e8401c", x=run.flight[:, 1], y=run.flight[:, 2])
    return _chart(f"Mapped distance at z = {cut.height:.1f} m", [heatmap, flown], **_plan_axes())


def scene_chart(run: Run, scene: Scene) -> Chart:
    """Make the 3D view of a `run` in its `scene`: the mapped surface, corridor, paths and any failure.

    WebGL works in single precision, so a scene far from the origin is moved to it.
    """
    shift = np.where(np.abs(scene.box[0]) > 1e4, np.round(scene.box[0], -2), 0)
    vertices, box = scene.vertices - shift, scene.box - shift
    traces = []
    if len(scene.faces):
        shading = {"intensity": _packed(vertices[:, 2], "f4"), "showscale": False}
        colours = [[0, "#d9d4c3"], [0.5, "#93a889"], [1, "#4f6f7c"]]
        traces.append(_mesh("mapped surface", vertices, scene.faces, colorscale=colours, **shading))
    if len(unseen := at_most(scene.unseen[:, :3], MAX_UNSEEN) - shift):
        dots = {axis: _packed(column, "f4") for axis, column in zip("xyz", unseen.T, strict=True)}
        style = {"mode": "markers", "marker": {"size": 1.5, "color": MISSED}, "hoverinfo": "skip"}
        traces.append({"type": "scatter3d", "name": "surface not seen", **style, **dots})
    if len(run.corridor):
        traces.append(_mesh("corridor", *_balls(run.corridor - [*shift, 0]), color="#00a0c6", opacity=0.2))
    for name, points, colour, width, shown in (
        ("sensor path", run.details["survey"], "#7a5fb5", 3, not len(run.flight)),
        ("search path", run.details["path"], "#009e73", 3, not len(run.flight)),
        ("planned", run.flight[:, 4:7], "#111111", 3, True),
        ("flown", run.flight[:, 1:4], "#e8401c", 6, True),
    ):
        if len(points):
            line = _line(name, colour, width, "solid", **dict(zip("xyz", (points - shift).T, strict=True)))
            traces.append({**line, "type": "scatter3d", "visible": shown or "legendonly"})
    if scene.world is not None:
        traces += _mission(scene.world, box, shift)
    if (point := display.failure_point(run)) is not None:
        marker = {"size": 8, "color": display.COLOURS["failure"]}
        at = {axis: [value] for axis, value in _xyz(point - shift).items()}
        name = html.escape(display.failure_name(run), False)
        traces.append({"type": "scatter3d", "mode": "markers", "name": name, "marker": marker, **at})
    view: dict[str, Any] = {
        f"{axis}axis": {"range": ends.tolist(), "title": {"text": f"{axis} − {by:.0f}" if by else axis}}
        for axis, ends, by in zip("xyz", box.T, shift, strict=True)
    }
    size = np.ptp(box, axis=0) / np.ptp(box, axis=0).max() * 2.4
    eye = np.array([-0.12, -0.85, 0.8]) * (0.7 + 0.85 * size[1:].max())
    view |= {"aspectmode": "manual", "aspectratio": _xyz(size), "camera": {"eye": _xyz(eye)}}
    margin = dict.fromkeys("lrtb", 0)
    return _chart("", traces, scene=view, showlegend=True, margin=margin, legend={"x": 0, "y": 1})


def _mission(world: World, box: Array, shift: Array) -> list[dict[str, Any]]:
    """Make the traces of the keep-out zones and the numbered waypoints."""
    traces = []
    if world.keep_out:
        vertices, faces = with_zones(np.empty((0, 3)), np.empty((0, 3), int), world.keep_out, world.bounds)
        traces.append(_mesh("keep out", np.clip(vertices - shift, *box), faces, color=KEPT_OUT, opacity=0.25))
    if world.waypoints:
        places = dict(zip("xyz", (world.route[1:-1] - shift).T.tolist(), strict=True))
        style = {"mode": "markers+text", "marker": {"size": 4, "color": "#111111"}}
        numbers = [str(number + 1) for number in range(len(world.waypoints))]
        traces.append({"type": "scatter3d", "name": "waypoints", "text": numbers, **style, **places})
    return traces


def first_cut(run: Run, scene: Scene) -> float:
    """Return the share of the height of a `scene` that the 3D view shows at first.

    It cuts away any ceiling or canopy above the flight of the `run`.
    """
    if not len(run.flight):
        return 1.0
    share = (display.cut_heights(run).max() - scene.box[0, 2]) / np.ptp(scene.box[:, 2])
    return float(np.clip(np.ceil(100 * share) / 100, 0.05, 1))


def _xyz(values: Array) -> dict[str, float]:
    return dict(zip("xyz", values.tolist(), strict=True))


def _chart(heading: str, traces: list[dict[str, Any]], **layout: Any) -> Chart:
    common = {
        "title": {"text": heading, "font": {"size": 14}},
        "margin": {"l": 55, "r": 15, "t": 40, "b": 45},
    }
    return {"data": traces, "layout": {**common, "legend": {"orientation": "h", "y": -0.25}, **layout}}


def _plan_axes() -> dict[str, Any]:
    return {
        "xaxis": {"title": {"text": "x (m)"}, "constrain": "domain"},
        "yaxis": {"title": {"text": "y (m)"}, "constrain": "domain", "scaleanchor": "x"},
    }


def _line(
    name: str, colour: str, width: float = 1.6, dash: str = "solid", **coordinates: Array
) -> dict[str, Any]:
    thinned = {axis: _packed(row[:: len(row) // MAX_SAMPLES + 1]) for axis, row in coordinates.items()}
    # plotly reads tags in names
    return {
        "name": html.escape(name, False),
        "mode": "lines",
        "line": {"color": colour, "width": width, "dash": dash},
        **thinned,
    }


def _mesh(name: str, vertices: Array, faces: Array, **style: Any) -> dict[str, Any]:
    points = {axis: _packed(column, "f4") for axis, column in zip("xyz", vertices.T, strict=True)}
    corners = {axis: _packed(column, "u4") for axis, column in zip("ijk", faces.T, strict=True)}
    # Normals are computed after scaling to a unit box, where plotly's default epsilons discard them.
    lighting = {
        "ambient": 0.6,
        "diffuse": 0.6,
        "specular": 0,
        "facenormalsepsilon": 0,
        "vertexnormalsepsilon": 0,
    }
    common = {"type": "mesh3d", "name": name, "showlegend": True, "hoverinfo": "skip", "lighting": lighting}
    return {**common, **points, **corners, **style}


def _balls(corridor: Array, rings: int = 7, sectors: int = 12) -> tuple[Array, Array]:
    """Return the corridor as one mesh of spheres."""
    corridor = corridor[:: len(corridor) // MAX_BALLS + 1]
    ring, sector = np.indices((rings, sectors)).reshape(2, -1)
    polar, azimuth = np.pi * ring / (rings - 1), 2 * np.pi * sector / sectors
    sphere = np.column_stack(
        [np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)]
    )
    here, beside = (ring * sectors + sector)[:-sectors], (ring * sectors + (sector + 1) % sectors)[:-sectors]
    faces = np.hstack([[here, here + sectors, beside], [beside, here + sectors, beside + sectors]]).T
    vertices = corridor[:, None, :3] + corridor[:, None, 3:] * sphere
    offsets = len(sphere) * np.arange(len(corridor))[:, None, None]
    return vertices.reshape(-1, 3), (faces + offsets).reshape(-1, 3)


def _packed(values: Array, dtype: str = "f8") -> dict[str, str]:
    """Encode values as plotly's typed array, which is a third the size of JSON numbers."""
    data = base64.b64encode(np.ascontiguousarray(values, f"<{dtype}").tobytes()).decode()
    return {"dtype": dtype, "bdata": data, "shape": ",".join(map(str, values.shape))}
