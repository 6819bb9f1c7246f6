import re
from pathlib import Path

import numpy as np
import pytest
import trimesh
from matplotlib.figure import Figure
from suite_helpers import PATH, planners, suite_with

from simharness.core.field import UNKNOWN_M, Field
from simharness.results import Run
from simharness.results.figures import charts
from simharness.results.figures.scene import Scene, add_map
from simharness.results.figures.styles import styles
from simharness.results.figures.suite import write_figures


@pytest.fixture
def drawn(monkeypatch, tmp_path):
    """The axes of the chart of these entries."""

    def axes(entries):
        figures = []
        monkeypatch.setattr(
            Figure, "savefig", lambda figure, path, **_: (path.touch(), figures.append(figure))
        )
        write_figures(suite_with(entries, charts=[PATH]), "p", tmp_path)
        return figures[0].axes[0]

    return axes


@pytest.mark.parametrize("count", [7, 8, 60, 1500])
def test_looks_never_repeat(count):
    colours, hatches, dashes = zip(*styles(count), strict=True)
    assert len(set(colours)) == count and all(re.fullmatch("#[0-9a-f]{6}", colour) for colour in colours)
    assert len(set(hatches)) == len(set(dashes)) == count - 6


def test_each_of_many_methods_has_its_own_colour(drawn):
    bars = drawn(planners(**{f"p{index}": [1] for index in range(20)})).patches
    assert len({bar.get_facecolor() for bar in bars}) == 20
    runs = {str(index): Run(Path(), {}, "success") for index in range(14)}
    for run in runs.values():
        run.flight = np.arange(26.0).reshape(2, 13)
    for chart in (charts.paths_chart(runs), *charts.time_charts(runs)):
        assert len({line["line"]["color"] for line in chart["data"]}) == 14


def test_failing_the_hard_route_does_not_shorten_the_bar(drawn):
    axes = drawn(planners(a=[10, 20, 900], quitter=[11, 21, None]))
    assert [bar.get_height() for bar in axes.patches] == [15, 16]
    assert [text.get_text() for text in axes.texts] == ["2 of 3", "1 failed"]


@pytest.mark.parametrize("cap", [0.15, 0.3])
def test_a_truncated_map_is_drawn_whole(cap):
    class Ball(Field):
        max_distance = cap

        def distance(self, points):
            distances = np.linalg.norm(points, axis=1) - 2
            return np.where(np.abs(distances) < cap, distances, UNKNOWN_M)

    scene = Scene(np.array([[-10.0] * 3, [10.0] * 3]) + 0.01, [0.0])
    add_map(scene, Ball(), None)
    outer = scene.faces[np.linalg.norm(scene.vertices[scene.faces[:, 0]], axis=1) > 2]
    assert trimesh.Trimesh(scene.vertices, outer).area == pytest.approx(16 * np.pi, rel=0.15)
    assert np.nanmax(scene.slices[0].distances) < cap
