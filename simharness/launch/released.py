"""The config keys and files that format 1 had. These lists never grow: whatever is not in them is newer.

A newer key at its default is no part of a run's identity, so older sweeps and suites still resume. A newer
config file yields to a user's file of its name.
"""

from collections.abc import Mapping
from typing import Any

_GRID = "resolution hit miss clamp_min clamp_max max_range denoise"
_OREN = (
    "resolution semi_sparse_layers min_points seeded gradient_gain bounded split_tolerance denoise carve "
    "residual guides fade_distance overlap rays exact_gradient dense_adam learning_rate first_frame_steps "
    "occupancy_weight sign_weight device"
)
_OMPL = "resolution iterations time_s target_length taut"

KEYS = {
    "": "task env mapper planner sensor vehicle limits disturbances unknown seed imports threads record",
    "task": "name survey_s timeout_s latency delay_s holdout_every",
    "env": "name path start goal via bounds units up layout route",
    "recording": "name path topic info_topic pose_topic world_frame poses intrinsics depth_scale max_range "
    "stride stationary",
    "sensor": "kind width height fov_deg min_range max_range rate_hz noise disparity_step dropout "
    "flying_pixels",
    "vehicle": "mass radius thrust_to_weight motor_lag_s drag",
    "limits": "clearance v_max a_max",
    "disturbances": "wind gust drift yaw_drift",
    "mapper/oren": _OREN,
    "mapper/oren_paper": _OREN,
    "mapper/octomap": _GRID,
    "mapper/liboctomap": _GRID,
    "mapper/truth": "",
    "mapper/saved": "path",
    "planner/bubblestar": "resolution weight coarsen taut squeeze",
    "planner/astar": "resolution weight coarsen taut",
    "planner/rrt": "resolution iterations time_s step goal_bias taut",
    "planner/rrtstar": "resolution iterations time_s target_length step goal_bias taut",
    "planner/ompl_rrtstar": _OMPL,
    "planner/ompl_bitstar": _OMPL,
    "measure/search2d": "pairs refine map scenarios",
    "measure/camera": "frames",
    "measure/update": "frames",
    "measure/search": "routes repeats ompl_time",
    "measure/command": "",
    "measure/larger_world": "times",
    "measure/longer_flight": "times dealt",
    "measure/larger_bounds": "times repeats",
    "measure/more_pieces": "balls times repeats",
}

FILES = {
    "": "bench command config",
    "env": "file forest garage industrial recording warehouse",
    "logger": "local wandb",
    "mapper": "liboctomap octomap oren oren_paper saved truth",
    "planner": "astar bubblestar ompl_bitstar ompl_rrtstar rrt rrtstar",
    "sensor": "depth depth_noisy lidar",
    "suite": "ablation growth mapping navigation nightly noise planning routes search2d smoke speed",
    "task": "map navigate plan",
    "vehicle": "quadrotor",
}


def has_file(config_path: str) -> bool:
    """Return whether format 1's conf/ had the file at `config_path`, such as `mapper/oren`."""
    group, _, name = config_path.removesuffix(".yaml").rpartition("/")
    return name in FILES.get(group, "").split()


def without_newer(section: str, values: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """Return the `values` of a `section` without the newer keys that are at their `defaults`.

    A section that format 1 lacked keeps all of its keys.
    """
    older = KEYS[section].split() if section in KEYS else values
    return {
        key: value
        for key, value in values.items()
        if key in older or key not in defaults or value != defaults[key]
    }
