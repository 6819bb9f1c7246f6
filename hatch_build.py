"""Writes the checkout's commit into a wheel or a source archive, so that its results can name it."""

import runpy
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface


class Stamp(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        package = Path(self.root, "simharness")
        ours = runpy.run_path(str(package / "results/commit.py"))  # its dependencies are not installed yet
        if version != "editable" and (commit := ours["commit_of"](package)):
            self._folder = TemporaryDirectory()  # removed when the build lets go of this hook
            (stamp := Path(self._folder.name, ours["STAMP"])).write_text(commit, "ascii")
            build_data["force_include"][str(stamp)] = f"simharness/{stamp.name}"
