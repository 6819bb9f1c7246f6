"""Flights against real ROS. SIMHARNESS_ROS_PYTHON names its Python; without one, these tests are skipped."""

import os
import subprocess
from functools import cache, partial

import pytest
import yaml
from task_helpers import perform

from simharness import navigation

PYTHON = os.environ.get("SIMHARNESS_ROS_PYTHON")
needs_ros = pytest.mark.skipif(not PYTHON, reason="SIMHARNESS_ROS_PYTHON is not set")
needs_ros_1 = pytest.mark.skipif(os.environ.get("ROS_VERSION") == "2", reason="this is about ROS 1")


@cache
def has_tf():
    """PyPI's ROS 2 lacks its messages."""
    return not subprocess.run([PYTHON, "-c", "import tf2_msgs.msg"], capture_output=True).returncode


def profile(folder, **sections):
    """The standard one, with these changes."""
    sections["frames"] = {"tf": has_tf(), **sections.get("frames", {})}
    (folder / "profile.yaml").write_text(yaml.safe_dump({"base": "standard", **sections}))
    return str(folder / "profile.yaml")


def fly_ros(world, launch, profile, start_s=600, **changes):
    """In a network namespace with loopback alone, which is the default."""
    maker = partial(navigation.create, "ros", launch=launch, python=PYTHON, profile=profile, start_s=start_s)
    changes["settings"] = {"timeout_s": 30} | changes.get("settings", {})
    return perform(world, "navigate", None, None, make_navigator=maker, **changes)
