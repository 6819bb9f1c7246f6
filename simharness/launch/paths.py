"""Under `hydra.job.chdir=true`, a relative path still means what it did where the command was typed."""

import os
from typing import Any

from simharness.launch.overrides import FILE_KEYS, PATH_KEY


def anchored(setting: Any, folder: str, key: str = "") -> Any:
    """Return a nested `setting` with the relative paths of the inputs that lie in `folder` made absolute.

    `key` is the setting's dotted name. A plug-in's outputs still go to the job's own folder.
    """
    if isinstance(setting, dict):
        return {name: anchored(value, folder, f"{key}.{name}".lstrip(".")) for name, value in setting.items()}
    if isinstance(setting, list):
        return [anchored(value, folder, key) for value in setting]
    if not isinstance(setting, str) or not setting:
        return setting
    is_input = setting.endswith(".py") if key == "imports" else PATH_KEY.fullmatch(key) and key[-3:] != "dir"
    path = os.path.join(folder, setting)
    is_input = is_input or (key in FILE_KEYS and os.path.isfile(path))
    return path if is_input and os.path.exists(path) else setting
