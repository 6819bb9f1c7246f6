import numpy as np
import pytest
from task_helpers import perform, room, untimed

from simharness.core.errors import InputError
from simharness.tasks.experiment import TaskSettings


def test_a_map_that_is_not_kept_loses_its_scores_and_changes_nothing_else():
    kept, dropped = (
        perform(room(), "navigate", settings={"keep_map": keep, "timeout_s": 2.5}) for keep in (True, False)
    )
    assert np.array_equal(kept.flight, dropped.flight) and kept.metrics["flight/path_m"] > 0.5
    assert untimed(dropped).items() < untimed(kept).items()
    lost = kept.metrics.keys() - dropped.metrics.keys()
    assert "map/f1" in lost and all(name.startswith(("map/", "site/")) for name in lost)
    assert "map/update_hz" in dropped.metrics


def test_the_mapping_task_must_keep_its_map():
    with pytest.raises(InputError, match="without a result"):
        TaskSettings("map", keep_map=False)
