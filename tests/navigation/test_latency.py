import pytest

from simharness.benchmarks import measures
from simharness.launch.app import App


@pytest.mark.parametrize("background", [True, False])
def test_the_measurement_times_every_call(background):
    app, small = (
        App("run", "config", []),
        ["mapper=octomap", "env=garage", "sensor.width=32", "sensor.height=24"],
    )
    config = app.run_config(app.compose(app.prepared(small)))
    result = measures.function("latency")(config, seconds=0.2, background=background)
    assert result.status == "success"
    assert [len(result.samples[name]) for name in ("observe", "update", "step")] == [6, 24, 24]
    assert result.metrics["latency/update_max_ms"] == max(result.samples["update"])
    assert all(
        step >= call for step, call in zip(result.samples["step"], result.samples["update"], strict=True)
    )
