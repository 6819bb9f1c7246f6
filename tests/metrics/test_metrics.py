import numpy as np
import pytest

from simharness import InputError, metrics

NONE = np.empty((0, 3))


def sphere(count, radius=1.0):
    z, angle = 1 - (2 * np.arange(count) + 1) / count, np.arange(count) * np.pi * (3 - np.sqrt(5))
    return radius * np.stack(
        [np.sqrt(1 - z * z) * np.cos(angle), np.sqrt(1 - z * z) * np.sin(angle), z], axis=1
    )


@pytest.mark.parametrize(("offset", "score"), [(0.05, 1), (0.15, 0)])
def test_a_sphere_whose_map_is_offset(offset, score):
    expected = {f"map/{name}": score for name in ("precision", "recall", "f1", "completion_ratio")}
    expected |= {f"map/{name}_m": offset for name in ("accuracy", "completion", "chamfer")}
    assert metrics.surface_metrics(sphere(5000, 1 + offset), sphere(5000)) == pytest.approx(expected)


def test_half_a_sphere_is_precise_but_incomplete():
    true = sphere(150_000)  # more than are queried, and in order, so a biased subsample would show
    result = metrics.surface_metrics(true[:75_000:10], true, threshold=0.1)
    recall = 0.5 + np.sin(2 * np.arcsin(0.05)) / 2  # a zone's area is proportional to its height
    assert result["map/precision"] == 1 and result["map/accuracy_m"] == 0
    assert result["map/recall"] == pytest.approx(recall, abs=0.01)
    assert result["map/f1"] == pytest.approx(2 * recall / (1 + recall), abs=0.01)
    assert result["map/chamfer_m"] == pytest.approx(result["map/completion_m"] / 2)
    to_rim = 2 * (np.sqrt(2) - 1) / 3  # half the integral of 2 sin(φ/2) cos φ over the missing latitudes
    assert to_rim < result["map/completion_m"] < to_rim + 0.015  # the map's points are 3 cm apart


def test_distance_errors_split_at_20_cm():
    true = np.r_[np.full(300, 0.1), np.full(100, 1.0)]
    predicted = true + np.r_[np.full(300, 0.05), np.full(100, -0.25)]
    expected = {"sdf_mae_m": 0.1, "sdf_mae_near_m": 0.05, "sdf_mae_far_m": 0.25, "overestimate_p99_m": 0.05}
    assert metrics.sdf_metrics(predicted, true) == pytest.approx({f"map/{k}": v for k, v in expected.items()})
    assert metrics.sdf_metrics(true - 1, true)["map/overestimate_p99_m"] == 0


def test_thresholds_are_where_the_manual_puts_them():
    errors = metrics.sdf_metrics([1.199, 3.201], [0.199, 0.201])
    assert [errors["map/sdf_mae_near_m"], errors["map/sdf_mae_far_m"]] == pytest.approx([1, 3])
    assert metrics.surface_metrics([[0, 0, 0.099], [5, 0, 0.101]], [[0, 0, 0], [5, 0, 0]])["map/f1"] == 0.5
    gaps = np.array([0.0199, 0.0201, 0.0499, 0.0501])
    fine = metrics.fine_surface_metrics(gaps, gaps)
    assert (fine["map/f1_2cm"], fine["map/f1_5cm"]) == (0.25, 0.75)


@pytest.mark.parametrize(
    ("gradient", "angle"),
    [([0, 0, 7], 0), ([0, 2, 2], np.pi / 4), ([0, 0, -1], np.pi), ([0, 0, 0], np.pi / 2)],
)
def test_gradients_are_compared_by_direction(gradient, angle):
    result = metrics.sdf_metrics([1, 0], [1, 0], [gradient, [1, 0, 0]], [[0, 0, 1], [0, 0, 0]])
    assert result["map/gradient_mae_rad"] == pytest.approx(angle)


def test_slow_frames_count_in_full():
    expected = {"map/update_hz": 100 / 1.96, "map/update_p99_ms": 490, "map/frames": 100}
    assert metrics.update_metrics([0.01] * 98 + [0.49] * 2) == pytest.approx(expected)


def test_heldout_error_is_the_median_magnitude():
    assert metrics.heldout_metrics([-0.02, 0.01, 5]) == {"map/heldout_error_m": 0.02}


def test_paths_and_corridors():
    assert metrics.path_length([[0, 0], [3, 4], [3, 0]]) == 9
    assert metrics.path_length([[1, 2, 3]]) == 0
    expected = {"corridor/bubbles": 2, "corridor/mean_radius_m": 2, "corridor/min_radius_m": 1}
    assert metrics.corridor_metrics([[9, 9, 9, 1], [9, 9, 9, 3]]) == expected


def test_a_flight_wider_than_its_circle():
    t = np.linspace(0, 2, 201)
    circle = np.stack([np.cos(t), np.sin(t), 0 * t], axis=1)
    flight = np.column_stack([t + 5, 2.03 * circle + [0, 0, 0.04], 2 * circle, np.zeros((201, 6))])
    expected = {"tracking_rmse_m": 0.05, "min_clearance_m": 1, "clearance_p5_m": 1.1, "clearance_median_m": 2}
    expected |= {"duration_s": 2, "max_speed_mps": 2.03, "mean_speed_mps": 2.03}
    assert metrics.flight_metrics(flight, 1 + t) == pytest.approx(
        {f"flight/{k}": v for k, v in expected.items()}, 1e-4
    )


def test_what_does_not_apply_is_absent():
    assert metrics.surface_metrics(sphere(9), NONE) == metrics.sdf_metrics([], [], NONE, NONE) == {}
    assert metrics.update_metrics([]) == metrics.heldout_metrics([]) == {}
    assert metrics.corridor_metrics(np.empty((0, 4))) == metrics.flight_metrics(np.empty((0, 13)), []) == {}
    assert metrics.surface_metrics(NONE, sphere(9)) == {
        "map/recall": 0,
        "map/f1": 0,
        "map/completion_ratio": 0,
    }
    assert "map/sdf_mae_near_m" not in metrics.sdf_metrics([1], [1])
    assert "flight/max_speed_mps" not in metrics.flight_metrics(np.zeros((1, 13)), [1])


def test_bad_arrays_are_refused():
    for predicted in ([np.nan], [1, 2], [[1]]):
        with pytest.raises(InputError, match="predicted"):
            metrics.sdf_metrics(predicted, [1])
    with pytest.raises(InputError, match="times"):
        metrics.flight_metrics(np.zeros((2, 13)), [1, 1])
