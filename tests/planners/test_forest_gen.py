import numpy as np
import pytest

from simharness import planners
from simharness.tasks.experiment import Experiment
from simharness.tasks.protocols import run
from simharness.worlds import load_world


@pytest.mark.parametrize("pair", [0, 150, 299])
def test_bubblestar_flies_a_published_pair(data, pair):
    row = np.loadtxt(data / "octomap" / "start_and_end.csv", delimiter=",")[pair]
    world = load_world(data / "octomap" / f"forest{int(row[1])}.bt", start=row[2:5], goal=row[5:])
    outcome = run(Experiment(world, lambda: world.field, lambda: planners.create("bubblestar")))
    assert outcome.status == "success", outcome.message
    assert outcome.metrics["plan/min_clearance_m"] >= 0.35 - 1e-6
    assert outcome.metrics["flight/min_clearance_m"] > 0.3
