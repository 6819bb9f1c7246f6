"""What the labels of a part mean: which name a method, which a world, and which runs are independent."""

from collections import defaultdict
from collections.abc import Iterable

from simharness.results.folder import Run
from simharness.results.suite import REPLICATES, Entry, Labels

METHODS = {"mapper", "planner", "navigator", "optimizer", "controller", "explorer"}
CONDITIONS = {"env", "task", "sensor", "rig", "vehicle", "limits", "disturbances", "unknown", "measure"}
WORLDS = ("env", "env.path", "env.name")


def without(labels: Labels, keys: Iterable[str]) -> tuple[tuple[str, str], ...]:
    """The other labels, as a key to group by."""
    dropped = set(keys)
    return tuple(sorted(item for item in labels.items() if item[0] not in dropped))


def changed_by(entries: list[Entry], key: str) -> set[str]:
    """The sections of the config that a label changes. For a word of the suite's own, the runs tell."""
    if (section := key.partition(".")[0]) in METHODS | CONDITIONS:
        return {section}
    first: dict[tuple, Run] = {}
    changed = set()
    for entry in (entry for entry in entries if entry.run.config):
        run, other = entry.run, first.setdefault(without(entry.labels, [key]), entry.run)
        differing = {s for s in METHODS | CONDITIONS if repr(run.config.get(s)) != repr(other.config.get(s))}
        if differing & CONDITIONS and "saved" in (run.setting("mapper.name"), other.setting("mapper.name")):
            differing.discard("mapper")  # other conditions have another shared map
        changed |= differing
    return changed


def method_keys(entries: list[Entry]) -> list[str]:
    return [key for key in _row_keys(entries) if changed_by(entries, key) & METHODS]


def world_keys(entries: list[Entry]) -> list[str]:
    """The labels that change the world and nothing else."""
    whole = [key for key in _row_keys(entries) if key in WORLDS or "." not in key]
    return [key for key in whole if changed_by(entries, key) == {"env"}]


def _row_keys(entries: list[Entry]) -> list[str]:
    return [key for key in entries[0].labels if key not in REPLICATES] if entries else []


def independent(labels: list[Labels], worlds: Iterable[str] = ()) -> tuple[str, list[list[int]]]:
    """The coarsest thing in which these runs differ, and the indices of the runs that share each.

    Only those groups are independent. Seeds of one route are not: for a deterministic planner they are
    copies. Nor are the routes or alignments of one world, when the question is about worlds.
    """
    for unit, keys in [("world", list(worlds)), *((unit, [key]) for key, unit in REPLICATES.items())]:
        groups = defaultdict(list)
        for index, each in enumerate(labels):
            groups[tuple(each.get(key) for key in keys)].append(index)
        if len(groups) > 1:
            return unit, list(groups.values())
    return "run", [list(range(len(labels)))]
