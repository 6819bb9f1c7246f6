"""overview.png, which shows the world from above and a slice through the map, with the paths on both."""

from dataclasses import replace
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import EllipseCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, Patch

from simharness.core.arrays import Array
from simharness.results.figures.scene import KEPT_OUT, MISSED, Scene, Slice, from_above, section
from simharness.results.folder import Run
from simharness.results.glossary import label, number
from simharness.results.replay import display

STYLE: dict = {"text.parse_math": False, "font.size": 9, "axes.edgecolor": "#999999", "axes.titlesize": 10}
CORRIDOR, PLANNED, FLOWN, SURVEY, INK, UNSEEN = (
    "#00a0c6",
    "#111111",
    "#e8401c",
    "#7a5fb5",
    "#22262b",
    "#e4e4e4",
)
RELIEF = LinearSegmentedColormap.from_list("relief", ["#f6f3ea", "#dcd9c4", "#a3b28f", "#5d7a63"])
DISTANCE = LinearSegmentedColormap.from_list("distance", [INK, "#3f6390", "#8fb6d1", "#d9e8e6", "#fffbe6"])
CAPTION = (
    *("map/sdf_mae_m", "map/heldout_error_m", "site/surface_seen", "map/update_hz"),
    *("plan/path_m", "flight/duration_s"),
)
FAILURE: dict = {"marker": "X", "ls": "", "color": display.COLOURS["failure"], "mec": "white", "ms": 12}
FAINT = 0.15
HEADROOM_M = 0.5
CLOSE_UP_M = 2.5  # on each side
WIDTH_IN, PROFILE_IN = 12.0, 1.0
ARROWS = 8
ZONE: dict = {"facecolor": (KEPT_OUT, 0.15), "edgecolor": KEPT_OUT, "hatch": "//"}


def write_overview(path: Path, run: Run, scene: Scene) -> None:
    """Draw the overview of a `run` in its `scene`, and write it to `path`."""
    with mpl.rc_context(STYLE):
        figure, panels, profile = _layout(scene, len(run.flight) > 1)
        if profile:
            _draw_profile(profile, run)
        for level, (above, through) in enumerate(panels):
            _draw_world(above, scene, scene.heights[level] + HEADROOM_M)
            _draw_route(above, run, scene, level, with_corridor=True)
            above.set(xlim=scene.box[:, 0], ylim=scene.box[:, 1], aspect="equal")
            if not scene.slices and scene.world and len(run.flight):
                _draw_close_up(through, run, scene, level)
                continue
            _draw_slice(through, scene, scene.slices[level] if scene.slices else None)
            _draw_route(through, run, scene, level, with_corridor=False)
            through.set(xlim=scene.box[:, 0], ylim=scene.box[:, 1], aspect="equal")
        facts = [f"{label(name)} {number(run.metrics[name])}" for name in CAPTION if name in run.metrics]
        verdict = ": ".join(filter(None, [run.title[:100], run.verdict, run.explanation]))
        figure.suptitle(f"{verdict}\n" + "   ·   ".join(facts), fontsize=11)
        figure.legend(handles=_legend(run, scene), loc="outside lower center", ncols=9, frameon=False)
        figure.savefig(path, dpi=130, pil_kwargs={"compress_level": 3})


def _layout(scene: Scene, has_profile: bool) -> tuple[Figure, Array, Axes | None]:
    """Lay out two panels for each level, with the height profile below them.

    They are one above the other for a long world with one level, and otherwise side by side.
    """
    width, depth = np.ptp(scene.box[:, :2], axis=0)
    columns = 1 if width > 2.2 * depth and len(scene.heights) == 1 else 2
    rows = 2 * len(scene.heights) // columns
    panel_height = np.clip((WIDTH_IN - 1.5) / columns * depth / width, 1.0, 7.0)
    heights = [panel_height] * rows + [PROFILE_IN] * has_profile
    figure = Figure(figsize=(WIDTH_IN, sum(heights) + 0.6 * len(heights) + 1.0), layout="constrained")
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    panels = np.reshape([figure.add_subplot(grid[index]) for index in range(rows * columns)], (-1, 2))
    return figure, panels, figure.add_subplot(grid[-1, :]) if has_profile else None


def _draw_profile(axes: Axes, run: Run) -> None:
    times, flown = run.flight[:, 0], run.flight[:, 1:4]
    travelled = np.append(0, np.cumsum(np.linalg.norm(np.diff(flown, axis=0), axis=1)))
    axes.plot(travelled, flown[:, 2], color=FLOWN, linewidth=1.8)
    axes.set_title("Height along the flight", loc="left")
    axes.set(
        xlabel="distance flown (m)", ylabel="z (m)", ylim=(flown[:, 2].min() - 0.5, flown[:, 2].max() + 0.5)
    )
    axes.ticklabel_format(useOffset=False)
    for row in (row for row in run.waypoints if row["arrival_s"]):
        at = np.searchsorted(times[:-1], float(row["arrival_s"]))
        _number(axes, travelled[at], flown[at, 2], row)


def _number(axes: Axes, x: float, y: float, row: dict[str, str]) -> None:
    """Draw a waypoint's number in a disc, which is grey unless it was reached."""
    disc = {"boxstyle": "circle,pad=0.2", "facecolor": "white" if row["status"] == "reached" else "#b0b0b0"}
    axes.text(x, y, row["waypoint"], ha="center", va="center", fontsize=8, bbox=disc, zorder=7, clip_on=True)


def _draw_direction(axes: Axes, flown: Array, strengths: Array) -> None:
    """Draw arrowheads evenly along a flight."""
    travelled = np.cumsum(np.linalg.norm(np.diff(flown[:, :2], axis=0), axis=1))
    if len(travelled) and travelled[-1] > 1:
        marks = np.linspace(0, travelled[-1], 2 * ARROWS + 1)[1::2]
        for tail, head in np.searchsorted(travelled, marks[:, None] + [-0.02, 0.02]):
            style = {"arrowstyle": "-|>", "mutation_scale": 17, "color": FLOWN, "alpha": strengths[head]}
            axes.annotate("", tuple(flown[head + 1, :2]), tuple(flown[tail, :2]), arrowprops=style, zorder=4)


def _draw_world(axes: Axes, scene: Scene, cut: float) -> None:
    source = scene.world or scene  # a recording has no true mesh
    axes.set_title(
        f"{'World' if scene.world else 'Mapped surface'} from above, cut at z = {cut:.1f} m", loc="left"
    )
    if not len(source.faces):
        return
    heights, light = from_above(source.vertices, source.faces, scene.box, cut)
    known = np.isfinite(heights)
    floor = max(np.percentile(heights[known], 5), cut - 4) if known.any() else cut - 1
    colours = RELIEF(np.nan_to_num((heights - floor) / max(cut - floor, 0.1)))[..., :3]
    image = np.where(known[..., None], colours * np.minimum(0.62 + 0.5 * light, 1)[..., None], 1.0)
    axes.imshow(image, origin="lower", extent=tuple(scene.box[:, :2].T.ravel()))
    segments = section(source.vertices, source.faces, cut)
    broken = np.concatenate([segments, np.full((len(segments), 1, 2), np.nan)], axis=1).reshape(-1, 2)
    axes.plot(*broken.T, color=INK, linewidth=1.1, solid_capstyle="round")
    lower = max((z + HEADROOM_M for z in scene.heights if z + HEADROOM_M < cut), default=-np.inf)
    z, is_ceiling = scene.unseen[:, 2], scene.unseen[:, 5] < -0.5
    below = scene.unseen[(z > lower) & (z <= cut) & ~is_ceiling]
    axes.plot(*below[:, :2].T, ".", color=MISSED, markersize=1.6, markeredgewidth=0, zorder=2.5)


def _draw_close_up(axes: Axes, run: Run, scene: Scene, level: int) -> None:
    """Draw the failure, or else the closest approach on this level, for a navigator with no map to show."""
    flown, gaps = run.flight[:, 1:4], run.details["clearance"]
    is_here = np.abs(flown[:, 2:] - scene.heights).argmin(axis=1) == level
    row, what = display.failure_row(run), "failure"
    if run.status == "success" or not is_here[row]:
        row, what = int(np.where(is_here, gaps, np.inf).argmin()), "closest approach"
    size = np.ptp(scene.box[:, :2], axis=0)
    half = np.append(CLOSE_UP_M * size / size.min(), 0)
    box = np.where([True, True, False], flown[row] + np.array([-half, half]), scene.box)
    _draw_world(axes, replace(scene, box=box), flown[row, 2])
    _draw_route(axes, run, scene, level, with_corridor=False)
    for x, y, _, radius, _ in display.capsules(run)[row]:
        axes.add_patch(Circle((x, y), radius, color=display.COLOURS["movers"], zorder=3))
    axes.add_patch(Circle(tuple(flown[row, :2]), display.radius(run), fill=False, color=INK, zorder=7))
    axes.set(xlim=box[:, 0], ylim=box[:, 1], aspect="equal")
    axes.set_title(f"The {what} at {run.flight[row, 0]:.1f} s, cut at z = {flown[row, 2]:.1f} m", loc="left")


def _draw_slice(axes: Axes, scene: Scene, cut: Slice | None) -> None:
    axes.set_facecolor(UNSEEN)
    axes.set_title("No map" if cut is None else f"Mapped distance at z = {cut.height:.1f} m", loc="left")
    if cut is not None and np.isfinite(cut.distances).any():
        top = max(float(np.nanpercentile(cut.distances, 98)), 0.3)
        extent = tuple(scene.box[:, :2].T.ravel())
        image = axes.imshow(cut.distances, DISTANCE, origin="lower", extent=extent, vmin=0, vmax=top)
        axes.figure.colorbar(image, cax=axes.inset_axes((1.01, 0, 0.015, 1)), label="distance (m)")


def _draw_route(axes: Axes, run: Run, scene: Scene, level: int, with_corridor: bool) -> None:
    """Draw the paths, the waypoints and any failure. What lies on the other level is drawn faintly."""

    def strength(points: Array) -> Array:
        return np.where(np.abs(points[:, 2:3] - scene.heights).argmin(axis=1) == level, 1.0, FAINT)

    def line(points: Array, colour: str, width: float) -> None:
        here = np.where(strength(points)[:, None] == 1, points[:, :2], np.nan)
        axes.plot(*points[:, :2].T, color=colour, linewidth=width, alpha=FAINT, zorder=4)
        axes.plot(*here.T, color=colour, linewidth=width, zorder=4)

    if with_corridor and len(balls := run.corridor):
        sizes, faint = 2 * balls[:, 3], strength(balls)
        circles = EllipseCollection(
            sizes, sizes, 0, units="xy", offsets=balls[:, :2], offset_transform=axes.transData
        )
        face, edge = (mpl.colors.to_rgba_array(CORRIDOR, alpha * faint) for alpha in (0.14, 0.65))
        axes.add_collection(circles).set(facecolor=face, edgecolor=edge, linewidth=0.5, zorder=3)
    if with_corridor and not len(run.flight):
        line(run.details["survey"], SURVEY, 0.8)
    line(run.flight[:, 1:4], FLOWN, 2.4)
    line(run.flight[:, 4:7] if len(run.flight) else run.details["path"], PLANNED, 0.7)
    _draw_direction(axes, run.flight[:, 1:4], strength(run.flight[:, 1:4]))
    for outline, _ in scene.world.keep_out.outlines() if scene.world else ():
        axes.fill(*outline.T, **ZONE, zorder=2.6)
    for row in run.waypoints:
        _number(axes, float(row["x"]), float(row["y"]), row)
    if (point := display.failure_point(run)) is not None:
        axes.plot(*point[:2], **FAILURE, zorder=6)
    if scene.world is not None and run.setting("task.name") != "map":
        goal = np.empty(0) if run.setting("task.name") == "explore" else scene.world.goal
        for points, marker in ((scene.world.start, "o"), (scene.world.via, "D"), (goal, "*")):
            x, y, _ = np.reshape(points, (-1, 3)).T
            axes.plot(x, y, marker, color="white", mec=INK, ms=14 if marker == "*" else 8, zorder=5)


def _legend(run: Run, scene: Scene) -> list[Line2D | Patch]:
    routed = scene.world is not None and run.setting("task.name") != "map"
    flew = len(run.flight) > 0
    entries: list[tuple[object, Line2D | Patch]] = [
        (routed, Line2D([], [], marker="o", ls="", color="white", mec=INK, ms=8, label="start")),
        (
            routed and run.setting("task.name") != "explore",
            Line2D([], [], marker="*", ls="", color="white", mec=INK, ms=13, label="goal"),
        ),
        (len(run.corridor), Patch(facecolor=(CORRIDOR, 0.2), edgecolor=CORRIDOR, label="corridor")),
        (flew or len(run.details["path"]), Line2D([], [], color=PLANNED, lw=0.8, label="planned")),
        (flew, Line2D([], [], color=FLOWN, lw=2.4, label="flown")),
        (not flew and len(run.details["survey"]), Line2D([], [], color=SURVEY, lw=0.8, label="sensor path")),
        (display.failure_point(run) is not None, Line2D([], [], **FAILURE, label=display.failure_name(run))),
        (scene.world and scene.world.keep_out, Patch(**ZONE, label="keep out")),
        (len(scene.unseen), Line2D([], [], marker=".", ls="", color=MISSED, label="surface not seen")),
        (scene.slices, Patch(facecolor=UNSEEN, label="space not seen")),
    ]
    return [handle for shown, handle in entries if shown]
