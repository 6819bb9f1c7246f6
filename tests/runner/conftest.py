import shutil
from pathlib import Path

import pytest
from world_helpers import box, joined, write_obj

from simharness import run


@pytest.fixture(scope="session")
def room(tmp_path_factory):
    """Overrides for a closed 12 × 8 m room with a pillar on the direct line, seen by a small camera."""
    folder = tmp_path_factory.mktemp("room")
    spots = [(6, 4), (3.5, 6), (8.5, 2)]
    pillars = [box([x - 0.4, y - 0.4, 0], [x + 0.4, y + 0.4, 3]) for x, y in spots]
    write_obj(folder / "room.obj", joined(box([0, 0, 0], [12, 8, 3], flipped=True), *pillars))
    (folder / "room.yaml").write_text(
        "format: 1\nmeshes: [{path: room.obj}]\nbounds: [[0, 0, 0], [12, 8, 3]]\n"
        "start: [1.5, 4, 1.5]\ngoal: [10.5, 4, 1.5]\n"
    )
    camera = ["sensor.width=64", "sensor.height=48", "sensor.rate_hz=5"]
    return ["env=file", f"env.path={folder / 'room.yaml'}", *camera]


@pytest.fixture(scope="session")
def flown(room, tmp_path_factory):
    """The folder of a whole run, which tests must not change."""
    folder = tmp_path_factory.mktemp("flown") / "run"
    assert run.main([*room, "mapper=octomap", f"hydra.run.dir={folder}"]) == 0
    return folder


@pytest.fixture
def faulty():
    """The override that registers the misbehaving plug-ins."""
    return f"imports={Path(__file__).with_name('faulty_plugins.py')}"


@pytest.fixture
def chromium():
    """Chrome first: Ubuntu 24.04 grants a sandbox to it, and not to a Chromium unpacked beside it."""
    found = filter(None, map(shutil.which, ("google-chrome", "chromium", "chromium-browser")))
    return next(found, None) or pytest.skip("Chromium is not installed")


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    """Commands run outside the checkout."""
    monkeypatch.chdir(tmp_path)
