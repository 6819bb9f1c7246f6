import numpy as np
import pytest

from simharness import InputError, run
from simharness.launch.app import App
from simharness.results import read_run


def config_of(*overrides, flags=()):
    app = App("run", "config", list(flags))
    return app.run_config(app.compose(app.prepared(overrides)))


def test_the_field_makes_whichever_sensor_flies_noisy_and_leaves_named_keys():
    camera, lidar, real = (
        config_of("conditions=field", f"sensor={s}").sensor for s in ("depth", "lidar", "d435")
    )
    assert (camera.noise, lidar.noise, lidar.range_noise, real.noise) == (0.002, 0, 0.02, 0.0038)
    calm = config_of("disturbances.gust=0", "conditions=field", "disturbances.mass_error=0.2").disturbances
    assert (calm.gust, calm.mass_error, calm.control_latency_s) == (0, 0.2, 0.025)
    assert config_of("conditions=ideal") == config_of()
    with pytest.raises(InputError, match="did you mean 'field'"):
        config_of("conditions=feild")


def test_a_field_run_with_movers_repeats_from_its_own_config(room, capsys):
    settings = ["task=navigate", "mapper=octomap", "conditions=field", "disturbances.gust=0", "env.movers=2"]
    assert run.main([*room, *settings, "task.timeout_s=2", "figures=false", "hydra.run.dir=first"]) == 0
    assert run.main(["--config-path", "first", "hydra.run.dir=again"]) == 0
    first, again = read_run("first"), read_run("again")
    assert first.setting("disturbances.gust") == 0 and first.metrics["flight/drift_m"] > 0
    assert np.array_equal(first.flight, again.flight) and np.array_equal(first.movers, again.movers)
    assert np.array_equal(
        first.movers[1::2, :2], np.column_stack([first.flight[:, 0], np.ones(len(first.flight))])
    )
    with pytest.raises(InputError, match="conditions=field"):
        config_of("conditions=ideal", flags=["--config-path", "first"])


def test_a_summary_shows_a_near_miss(room, capsys):
    tight = ["mapper=truth", "env.start=[1.5,0.23,1.5]", "limits.clearance=0.22", "env.goal=[4,2,1.5]"]
    assert run.main([*room, *tight, "figures=false", "hydra.run.dir=out"]) == 0
    assert "success, with 1 near miss" in capsys.readouterr().out
