import re

import format_samples as samples
import gazebo_samples as gazebo
import numpy as np
import pytest
from format_samples import saved

from simharness.core.errors import InputError
from simharness.formats.geometry.loading import load_geometry
from simharness.formats.geometry.movingai import Scenario, read_map, read_scenarios
from simharness.formats.text import read_numbers, read_text

GRID = "type octile\nheight 2\nwidth 3\nmap\n.@T\nGSW\n"
FILES = {
    "a.obj": (samples.obj(), load_geometry),
    "a.stl": (samples.stl(), load_geometry),
    "a.ply": (samples.ply(), load_geometry),
    "a.pcd": (samples.pcd(), load_geometry),
    "a.dae": (samples.dae(), load_geometry),
    "a.gltf": (samples.gltf(), load_geometry),
    "a.world": (gazebo.world(gazebo.model(gazebo.link(), gazebo.pose("1.5 2 3 0 0 1"))), load_geometry),
    "a.txt": ("1.5 -2 3e2\n4 5.25 6\n", read_numbers),
    "a.map": (GRID, read_map),
    "a.3dmap": ("voxel 2 3 4\n1 2 3\n0 0 1\n", read_map),
    "a.scen": ("version 1\n0 a.map 3 2 0 0 1 1 1.5\n", read_scenarios),
}
SAVED_AS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "utf16be without bom": lambda text: text.encode("utf-16-be"),
    "utf32": lambda text: text.encode("utf-32"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "blank lines": lambda text: "\n" + text.replace("\n", " \n\n"),
    "no last newline": str.rstrip,
}
TYPED_AS = {
    "tabs": lambda text: text.replace(" ", "\t"),
    "commas": lambda text: text.replace(" ", ","),
    "commas and spaces": lambda text: re.sub(r"(?<=\d) ", ", ", text),
    "decimal commas": lambda text: re.sub(r"(?<=\d)\.", ",", text).replace(" ", ";"),
    "comments": lambda text: ("# é 1,2 3\n" + text.replace("\n", "\n# end_header, 1 2 3\n")).encode("cp1252"),
}
CASES = [(name, way) for name in FILES for way in SAVED_AS]
CASES += [(name, way) for name in FILES for way in TYPED_AS if name not in ("a.dae", "a.gltf", "a.world")]


@pytest.mark.parametrize(("name", "way"), CASES)
def test_however_saved_text_reads_the_same(tmp_path, name, way):
    text, read = FILES[name]
    clean = read(saved(tmp_path / name, text))
    np.testing.assert_equal(read(saved(tmp_path / name, (SAVED_AS | TYPED_AS)[way](text))), clean)


def test_headings_are_skipped_and_damage_is_located(tmp_path):
    assert read_numbers(saved(tmp_path / "a", "Flight 3\nt,x\n1,2\n3,4\n")).tolist() == [[1, 2], [3, 4]]
    assert read_text(saved(tmp_path / "a", "é\r\n".encode("utf-16"))) == "é\n"
    for text, cause in [
        ("1 2\n\n3\n", "line 3 has 1"),
        ("1 2\n3 x\n", "line 2: 'x'"),
        ("# 1\n", "no numbers"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_numbers(saved(tmp_path / "a", text))


def test_text_longer_than_one_block(tmp_path):
    text = "1.25 2.5 3.75 4.125 5.0625 6.5 7.25\n" * 70_000
    with pytest.raises(InputError, match="line 70001 has 2"):
        read_numbers(saved(tmp_path / "a", text + "1 2\n"))


def test_moving_ai_axes(tmp_path):
    assert read_map(saved(tmp_path / "a.map", GRID)).tolist() == [[False, False], [True, False], [True, True]]
    assert np.argwhere(read_map(saved(tmp_path / "b", FILES["a.3dmap"][0]))).tolist() == [
        [0, 0, 1],
        [1, 2, 3],
    ]
    scenarios = "version 1\n0\tmy maps/a.map\t3\t2\t0\t1\t2\t0\t2.5\n"
    assert read_scenarios(saved(tmp_path / "c", scenarios)) == [Scenario((0, 1), (2, 0), 2.5)]


@pytest.mark.parametrize("name", ["arena.map", "Berlin_0_256.map", "den520d.map", "Simple.3dmap"])
def test_real_scenarios_lie_in_free_cells(data, name):
    blocked = read_map(data / "movingai" / name)
    scenarios = read_scenarios(data / "movingai" / (name + (".3dscen" if blocked.ndim == 3 else ".scen")))
    assert len(scenarios) > 100 and blocked.any()
    for start, goal, length in scenarios:
        assert not blocked[start] and not blocked[goal]
        assert length >= np.linalg.norm(np.subtract(start, goal)) - 1e-3


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (GRID[:-3], "truncated"),
        ("voxel 9999 9999 9999\n", "past the limit"),
        ("voxel 2 2 2\n0 0 2\n", "not in its"),
    ],
)
def test_bad_moving_ai_maps(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_map(saved(tmp_path / "a.map", text))
