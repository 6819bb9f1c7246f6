import threading
import time
from functools import partial

import numpy as np
import pytest
from task_helpers import perform, room, untimed

from simharness import mappers
from simharness.core import second_core
from simharness.core.field import CheckedField
from simharness.core.seen import SeenSpace
from simharness.mappers.octomap.mapper import OccupancyGrid
from simharness.tasks.both_cores import LEAST_POINTS, OnBothCores


@pytest.fixture(autouse=True)
def two_cores(monkeypatch):
    monkeypatch.setattr(second_core, "is_free", True)


def mapped():
    outcome = perform(room(), "map", mapper=partial(mappers.create, "octomap"), settings={"survey_s": 0.7})
    assert outcome.status == "success", outcome.message
    return outcome


def test_the_second_core_changes_no_score_and_rests_while_the_map_is_timed(monkeypatch):
    events, see, update = [], SeenSpace.integrate, OccupancyGrid.integrate

    def slowly_see(seen, scan):
        time.sleep(0.02)
        see(seen, scan)
        events.append("seen" if threading.current_thread() is threading.main_thread() else "seen beside")

    with monkeypatch.context() as patch:
        patch.setattr(SeenSpace, "integrate", slowly_see)
        patch.setattr(OccupancyGrid, "integrate", lambda *given: (events.append("update"), update(*given)))
        shared = mapped()
    frames = shared.metrics["map/frames"]
    assert frames > 3 and events[-2 * frames :] == ["update", "seen beside"] * frames
    monkeypatch.setattr(second_core, "is_free", False)
    assert untimed(shared) == untimed(mapped())


def test_only_compiled_fields_are_asked_from_two_threads():
    truth, asked = room().field, []
    points = np.random.default_rng(0).uniform(0, 3, (2 * LEAST_POINTS + 1, 3))

    class Plugin:
        def distance(self, points):
            asked.append((threading.current_thread(), len(points)))
            return truth.distance(points)

    for field in (truth, CheckedField(Plugin())):
        np.testing.assert_array_equal(OnBothCores(field).distance(points), truth.distance(points))
    assert asked == [(threading.main_thread(), len(points))]
