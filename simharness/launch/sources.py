"""Where Hydra finds config files: format 1's own, then the user's, then those that we added since."""

import re
from pathlib import Path

from hydra.core.config_search_path import SearchPathQuery
from hydra.core.config_store import ConfigStore
from hydra.core.plugins import Plugins

from simharness.core.errors import InputError
from simharness.core.paths import bundled
from simharness.launch import released
from simharness.launch.methods import DEFAULTS
from simharness.launch.private_apis import ConfigSearchPathImpl, FileConfigSource, create_config_search_path

NEWER = "simharness"  # the provider of the whole of conf/
STAGES = "stages_schema"


class ReleasedSource(FileConfigSource):
    """A Hydra config source that offers only those files of conf/ that format 1 had."""

    @staticmethod
    def scheme() -> str:
        """Return the URL scheme by which the search path names this source."""
        return "released"

    def is_config(self, config_path: str) -> bool:
        """Return whether the file at `config_path` exists and was part of format 1."""
        return released.has_file(config_path) and super().is_config(config_path)


class _SearchPath(ConfigSearchPathImpl):
    def append(self, provider: str, path: str, anchor: SearchPathQuery | None = None) -> None:
        """Hydra appends the folders of `hydra.searchpath` as it composes, and they are the user's too."""
        if provider.startswith("hydra.searchpath"):
            self.prepend(provider, path, SearchPathQuery(NEWER))
        else:
            super().append(provider, path, anchor)


def search_path(config_path: str | None, config_dir: str | None) -> ConfigSearchPathImpl:
    """Build Hydra's search path, with the user's folders `config_path` and `config_dir` from those flags."""
    Plugins.instance().register(ReleasedSource)
    ours, found = f"released://{bundled('conf')}", _SearchPath()
    found.get_path().extend(create_config_search_path(_url(config_path) if config_path else ours).get_path())
    for provider, url in (
        ("command-line", config_path and ours),
        ("command-line", config_dir and _url(config_dir)),
        (NEWER, _url(bundled("conf"))),
    ):
        if url:
            found.prepend(provider, url, SearchPathQuery("schema"))
    return found


def store_stages(folders: list[Path]) -> None:
    """Put the groups that are newer than format 1 in the defaults list.

    A group is left out if the user's config `folders` use its name for another purpose.
    """
    listed = [
        {kind: name}
        for kind, name in DEFAULTS.items()
        if not any(
            _goes_elsewhere(file, kind) for folder in folders for file in folder.glob(f"{kind}/*.yaml")
        )
    ]
    ConfigStore.instance().store(STAGES, {"defaults": listed})


def is_users_group(kind: str) -> bool:
    """Return whether the user has the group `kind` for another purpose than choosing that method.

    It works in a launcher's worker too, since that is sent Hydra's config store.
    """
    listed = ConfigStore.instance().load(f"{STAGES}.yaml").node.defaults
    return kind in DEFAULTS and not any(kind in entry for entry in listed)


def _goes_elsewhere(file: Path, kind: str) -> bool:
    """Whether it sets other keys than `kind`: `optimizer/adam.yaml` may hold a mapper's options."""
    text = file.read_text("utf-8", errors="replace")
    header = re.search(r"^\s*#\s*@package:?\s+(\S+)", text, re.M)
    package = header[1] if header else kind
    if package == "_global_":
        return not re.search(rf"^{kind}\s*:", text, re.M)
    return package not in (kind, "_group_")


def _url(folder: str | Path) -> str:
    if not Path(folder).is_dir():
        raise InputError(f"{folder}: no such config folder")
    return f"file://{Path(folder).resolve()}"
