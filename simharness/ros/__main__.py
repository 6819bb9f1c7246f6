"""Run the navigator as a ROS 1 or ROS 2 node: python -m simharness.ros 'bounds=[[0,0,0],[20,10,3]]'"""

import argparse
import gc
import logging
import os
import re
import signal
import sys
import threading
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

REMAPPING = re.compile(r"[\w/~]+:=")
ROS_PARAMETER = re.compile(r"_[^_].*:=|(-p|--param|--params-file)$")


def main(argv: Sequence[str] | None = None) -> int:
    """Run the node until it is interrupted, then bring the vehicle to rest.

    `argv` replaces the command line's arguments. Returns the exit status, which is 2 for bad input.
    """
    parser = argparse.ArgumentParser("python -m simharness.ros", description=__doc__.partition(":")[0])
    parser.add_argument("settings", nargs="*", metavar="KEY=VALUE", help=f"any of: {', '.join(OPTIONS)}")
    parser.add_argument(
        "--parameters",
        default=os.environ.get(VARIABLE),
        metavar="FILE",
        help="YAML with keys under `simharness:`",
    )
    words = list(sys.argv[1:] if argv is None else argv)
    ours = words[: words.index("--ros-args")] if "--ros-args" in words else words
    args = parser.parse_intermixed_args([word for word in ours if not REMAPPING.match(word)])
    theirs = [word for word in ours if REMAPPING.match(word)] + words[len(ours) :]
    logging.basicConfig(level=logging.INFO, format="%(levelname)s: %(message)s")
    return exit_status(lambda: _command(_settings(args.parameters, args.settings), theirs))


def _settings(file: str | None, given: list[str]) -> dict[str, Any]:
    settings = read_mapping(file, "a file of parameters").get("simharness", {}) if file else {}
    if not isinstance(settings, dict):
        raise InputError(f"{file}: `simharness:` must hold 'key: value' pairs")
    for word in given:
        key, equals, value = word.partition("=")
        if not equals:
            raise InputError(f"cannot read '{word}': write key=value")
        settings[key] = parse_yaml(value, key)
    for key in settings.keys() - OPTIONS:
        raise unknown_name("option", key, OPTIONS)
    if "bounds" not in settings:
        raise InputError("the node needs bounds=[[x,y,z],[x,y,z]], the box that it may fly in")
    return settings


def _command(settings: dict[str, Any], ros_arguments: list[str]) -> None:
    for word in filter(ROS_PARAMETER.match, ros_arguments):  # a limit given so would be ignored
        raise InputError(f"the node reads no ROS parameters ({word}): give its options as key=value")
    with closing(Node(**settings, ros_arguments=ros_arguments)) as node:
        ending = threading.Event()
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: ending.set())
        gc.freeze()  # a collection would pause the setpoints
        while not ending.is_set():
            node.spin_once()
        node.stop()


if __name__ == "__main__":
    sys.exit(main())
