import json
import re
from pathlib import Path

import pytest

from simharness.core.paths import bundled
from simharness.results import glossary
from simharness.results.glossary import key_label, label

ROOT = Path(__file__).parents[2]


def test_the_manual_s_page_is_that_of_the_glossary():
    assert (ROOT / "docs/metrics.md").read_text("utf-8") == glossary.manual_page()


def test_every_metric_in_the_source_the_suites_and_the_baseline_is_defined():
    groups = "|".join({name.partition("/")[0] for name in glossary.metrics() if "/" in name} - {"log"})
    texts = [path.read_text("utf-8") for path in bundled("conf", "suite").glob("*.yaml")]
    texts.append(json.dumps(json.loads((ROOT / "runs/nightly-baseline.json").read_text())["runs"]))
    names = {name for text in texts for name in re.findall(rf"(?<![\w/])(?:{groups})/\w+", text)}
    for folder in ("tasks", "metrics", "benchmarks", "worlds"):
        for path in (ROOT / "simharness" / folder).glob("*.py"):
            names |= set(re.findall(rf'(?<!startswith\()"((?:{groups})/\w+)"', path.read_text("utf-8")))
    assert len(names) > 150 and [name for name in names if not glossary.metric(name).definition] == []


def test_no_two_metrics_of_a_run_share_a_heading():
    of_runs = [
        name
        for name, each in glossary.metrics().items()
        if re.match("map|site|explore|plan|corridor|flight|nav|way|world", name)
    ]
    assert len({label(name) for name in of_runs}) == len(of_runs)


@pytest.mark.parametrize(
    ("name", "heading", "better"),
    [
        ("search/astar_queries_saved", "Share of queries saved against A*", "higher"),
        ("search/plain_astar_length_ratio", "Length over that of plain A*", "lower"),
        ("search/bubblestar_alone_ms", "Bubble* alone (ms)", "lower"),
        ("log/cost_ms", "Cost (ms)", ""),
    ],
)
def test_a_pattern_says_whose_figure_it_is(name, heading, better):
    assert (label(name), glossary.metric(name).better) == (heading, better)


def test_keys_become_words():
    keys = "limits.v_max", "sensor.rate_hz", "measure.refine", "mapper"
    assert list(map(key_label, keys)) == ["Speed limit (m/s)", "Sensor rate (Hz)", "Refine", "Mapper"]
