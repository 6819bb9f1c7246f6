"""Run the navigator as a ROS 1 or ROS 2 node: python -m simharness.ros 'bounds=[[0,0,0],[20,10,3]]'"""

import argparse
import gc
import logging
import os
import sys
from collections.abc import Sequence
from contextlib import closing
from typing import Any

from simharness.bridge.profile_file import read_mapping
from simharness.bridge.ros_parameters import VARIABLE
from simharness.core.documents import parse_yaml
from simharness.core.errors import InputError
from simharness.core.registry import unknown_name
from simharness.launch.messages import exit_status
from simharness.ros.node import OPTIONS, Node


def main(argv: Sequence[str] | None = None) -> int:
    """It runs until it is interrupted. The exit status is 2 for bad input."""
    parser = argparse.ArgumentParser("python -m simharness.ros", description=__doc__.partition(":")[0])
    parser.add_argument("settings", nargs="*", metavar="KEY=VALUE", help=f"any of: {', '.join(OPTIONS)}")
    parser.add_argument(
        "--parameters",
        default=os.environ.get(VARIABLE),
        metavar="FILE",
        help="YAML with keys under `simharness:`",
    )
    args = parser.parse_intermixed_args(argv)
    logging.basicConfig(level=logging.INFO, format="%(levelname)s: %(message)s")
    return exit_status(lambda: _command(_settings(args.parameters, args.settings)))


def _settings(file: str | None, given: list[str]) -> dict[str, Any]:
    settings = read_mapping(file, "a file of parameters").get("simharness", {}) if file else {}
    if not isinstance(settings, dict):
        raise InputError(f"{file}: `simharness:` must hold 'key: value' pairs")
    for word in given:
        key, equals, value = word.partition("=")
        if not equals:
            raise InputError(f"cannot read '{word}': write key=value")
        if not key.startswith("__"):  # roslaunch adds __name:= and __log:=
            settings[key] = parse_yaml(value, key)
    for key in settings.keys() - OPTIONS:
        raise unknown_name("option", key, OPTIONS)
    if "bounds" not in settings:
        raise InputError("the node needs bounds=[[x,y,z],[x,y,z]], the box that it may fly in")
    return settings


def _command(settings: dict[str, Any]) -> None:
    with closing(Node(**settings)) as node:
        gc.freeze()  # a collection would pause the setpoints
        while True:
            node.spin_once()


if __name__ == "__main__":
    sys.exit(main())
