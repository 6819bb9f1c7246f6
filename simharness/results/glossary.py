"""What each metric means, from metrics.yaml. As a script it prints docs/metrics.md."""

import re
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import NamedTuple

import yaml

from simharness.results.markup import ABSENT, Table, as_markdown

NAMES = {
    "bubblestar": "Bubble*",
    "astar": "A*",
    "rrtstar": "RRT*",
    "bitstar": "BIT*",
    "oren": "OREN",
    "tsdf": "TSDF",
    "open3d": "Open3D",
    "pybullet": "PyBullet",
    "iqr": "IQR",
}
UNITS = {"m": "m", "ms": "ms", "us": "µs", "s": "s", "mb": "MB", "mps": "m/s", "hz": "Hz", "m3": "m³"}
OTHER = "Other"
PREFACE = """# Metrics

A metric that does not apply is absent, never 0. [Tasks](tasks.md#metrics) says how maps and sites are
sampled. In a name, `{x}` stands for a method or a case. `python -m simharness.results.glossary` makes this
page from `simharness/results/metrics.yaml`.
"""


class Metric(NamedTuple):
    title: str
    unit: str
    better: str
    """`higher`, `lower`, or empty if neither is."""
    definition: str
    """Empty for a metric that the glossary lacks."""
    group: str

    @property
    def label(self) -> str:
        """The heading of its column."""
        return self.title[:1].upper() + self.title[1:] + f" ({self.unit})" * bool(self.unit)


@cache
def metrics() -> dict[str, Metric]:
    """All of the glossary, by name or by pattern."""
    text = Path(__file__).with_name("metrics.yaml").read_text("utf-8")
    groups = yaml.load(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader))
    return {
        name: Metric(*[*entry, group]) for group, entries in groups.items() for name, entry in entries.items()
    }


@cache
def metric(name: str) -> Metric:
    """One that is not listed is spelt out from its name: x/peer_ms is "Peer (ms)"."""
    if name in metrics():
        return metrics()[name]
    for pattern, found in metrics().items():
        if "{x}" in pattern and (match := re.fullmatch(pattern.replace("{x}", "(.+)"), name)):
            title, unit = _spelt(match[1], has_unit=pattern.endswith("{x}"))
            filled = {key: getattr(found, key).replace("{x}", title) for key in ("title", "definition")}
            return found._replace(**filled, unit=found.unit or unit)
    return Metric(*_spelt(name.rpartition("/")[2], has_unit=True), "", "", OTHER)


def _spelt(name: str, has_unit: bool) -> tuple[str, str]:
    words = name.split("_")
    unit = UNITS[words.pop()] if has_unit and len(words) > 1 and words[-1] in UNITS else ""
    return " ".join(NAMES.get(word, word) for word in words), unit


def grouped(names: Iterable[str]) -> dict[str, list[str]]:
    """These metrics' names by group, with the groups and the names in the glossary's order."""
    ranks = {name: rank for rank, name in enumerate(metrics())}
    groups: dict[str, list[str]] = {each.group: [] for each in metrics().values()} | {OTHER: []}
    for name in sorted(dict.fromkeys(names), key=lambda name: ranks.get(name, len(ranks))):
        groups[metric(name).group].append(name)
    return {group: members for group, members in groups.items() if members}


def definitions(names: Iterable[str], title: str = "Definitions") -> Table:
    """A table with a row for each of these metrics that the glossary defines."""
    found = [(name, metric(name)) for members in grouped(names).values() for name in members]
    rows = [
        [each.label, name, each.better or ABSENT, each.definition] for name, each in found if each.definition
    ]
    return Table(title, ["Heading", "Metric", "Better", "Definition"], rows, 4)


def manual_page() -> str:
    """The text of docs/metrics.md, in Markdown."""
    tables = (definitions(members, group) for group, members in grouped(metrics()).items())
    return "\n".join([PREFACE, *map(as_markdown, tables)])


if __name__ == "__main__":
    print(manual_page(), end="")
