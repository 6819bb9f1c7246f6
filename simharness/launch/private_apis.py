"""All that we take from the private parts of Hydra and Ray. Check this file when either is upgraded.

Hydra's public ways in are `hydra.main`, which turns every error into a traceback and exit status 1, and
`compose`, which cannot run, sweep, launch or print help. So its driver, with the parser and the callbacks
that this needs, is used directly. Its public interfaces for config sources and search paths are abstract, so
ours extend the implementations.
"""

from contextlib import AbstractContextManager
from unittest import mock

from hydra._internal.callbacks import Callbacks
from hydra._internal.config_search_path_impl import ConfigSearchPathImpl
from hydra._internal.core_plugins.file_config_source import FileConfigSource
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path, get_args_parser

__all__ = [
    "Callbacks",
    "ConfigSearchPathImpl",
    "FileConfigSource",
    "Hydra",
    "create_config_search_path",
    "get_args_parser",
    "without_rays_api_server",
]


def without_rays_api_server() -> AbstractContextManager:
    """For `ray.init`, which otherwise starts a server that asks cloud metadata addresses where it runs.

    It does so even with the dashboard and usage statistics off. No option prevents it, and no task needs it.
    """
    return mock.patch("ray._private.node.Node.start_api_server")
