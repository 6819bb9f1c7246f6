import numpy as np
import pytest
from task_helpers import room

from simharness.benchmarks.measures.common import aligned
from simharness.benchmarks.measures.mapping import flight_scans, hits_only
from simharness.launch.app import App


def config_of(*overrides):
    app = App("run", "config", [])
    return app.run_config(app.compose(app.prepared(["task=map", "sensor.width=40", *overrides])))


@pytest.mark.parametrize("sensor", ["depth", "lidar"])
def test_a_flight_s_frames_run_from_start_to_goal_at_speed(sensor):
    config, world = config_of(f"sensor={sensor}", "sensor.max_range=3", "task.alignment=1"), room()
    scans = list(flight_scans(config, world))
    track = np.array([scan.origin for scan in scans])
    assert np.allclose(track[[0, -1]], [world.start, world.goal], atol=0.05)
    steps = np.linalg.norm(np.diff(track, axis=0), axis=1)
    assert 3.5 < steps.max() * config.sensor.rate_hz < 4.1

    moved = np.array([scan.origin for scan in aligned(config, world, scans)])
    assert np.allclose(np.linalg.norm(np.diff(moved, axis=0), axis=1), steps) and not np.allclose(
        moved, track
    )

    hits = hits_only(scans[0])
    assert len(scans[0].misses) and not len(hits.misses)
    assert np.allclose(hits.world_points, scans[0].world_points)
