import gymnasium
import numpy as np
import pytest
from task_helpers import perform, room

from simharness import InputError
from simharness.sim.physics import import_pybullet


@pytest.fixture
def steps(monkeypatch):
    """One entry for each call of PyBullet's integrator."""
    taken, step = [], import_pybullet().stepSimulation
    monkeypatch.setattr(import_pybullet(), "stepSimulation", lambda client: taken.append(step(client)))
    return taken


@pytest.mark.parametrize("task", ["plan", "navigate"])
@pytest.mark.slow
def test_pybullet_takes_every_step_of_a_scored_flight(task, steps):
    flights, counts = {}, {}
    for physics in ("auto", "pybullet", "compiled"):
        steps.clear()
        outcome = perform(room(), task, physics=physics, settings={"keep_map": False})
        assert outcome.status == "success"
        flights[physics], counts[physics] = outcome.flight, len(steps)
    assert counts["auto"] == 2 * len(flights["auto"]) and counts["compiled"] == 0
    assert counts["pybullet"] > 2 * counts["auto"] if task == "plan" else counts["pybullet"] == counts["auto"]
    assert np.allclose(flights["auto"][:60], flights["compiled"][:60], atol=1e-6)


@pytest.mark.parametrize(("options", "count"), [({}, 0), ({"physics": "pybullet"}, 80)])
def test_gymnasium_uses_the_copy_unless_asked(options, count, steps):
    with gymnasium.make("simharness/Garage-v0", world=room(), observe_depth=False, **options) as env:
        env.reset(seed=0)
        for _ in range(10):
            env.step(np.zeros(4, np.float32))
    assert len(steps) == count


def test_an_unknown_engine_is_refused():
    with pytest.raises(InputError, match="did you mean 'pybullet'"):
        gymnasium.make("simharness/Garage-v0", physics="bullet")
