import re

import numpy as np
import pytest
from scipy import stats
from suite_helpers import PATH, entry, planners, row_of, table

from simharness.results.glossary import headline
from simharness.results.suite import Published, Target


def cells(entries, column="Planned length (m)", **shown):
    return [row[column] for row in table(entries, **shown)]


def test_few_runs_give_their_range_and_many_an_interval():
    assert cells(planners(a=[22, 350])) == ["186 (22 to 350)"]
    values = list(range(20, 30))
    half = stats.ttest_1samp(values, 0).confidence_interval().high - 24.5
    assert cells(planners(a=values)) == [f"24.5 ± {half:.1f}"]


def test_no_cell_reaches_past_its_values():
    random = np.random.default_rng(0)
    kinds = set()
    for count in random.integers(2, 15, 200):
        values = random.lognormal(3, random.uniform(0.1, 2), count)
        (cell,) = cells(planners(a=values.tolist()))
        mean, *rest = map(float, re.findall(r"-?[\d.]+", cell.replace(",", "")))
        low, high = (mean - rest[0], mean + rest[0]) if "±" in cell else rest
        assert max(0, values.min() - 1) <= low <= mean <= high <= values.max() + 1
        kinds.add("±" in cell)
    assert kinds == {True, False}


def test_failing_the_hard_route_does_not_shorten_the_mean():
    entries = planners(a=[10, 20, 900], quitter=[11, 21, None], hopeless=[None] * 3)
    assert cells(entries) == ["15.0 (10.0 to 20.0) (2 of 3)", "16.0 (11.0 to 21.0) (2 of 3)", "–"]
    assert cells(entries, "Succeeded") == ["3/3", "2/3 (1 collision)", "0/3 (3 collision)"]
    assert cells(planners(a=[10, 10], b=[1, None], c=[None, 1])) == ["10", "–", "–"]


def test_a_failure_in_one_world_leaves_the_others_whole():
    entries = row_of({"env": "x", "planner": "a"}, [5, None]) + row_of({"env": "y", "planner": "a"}, [7, 7])
    assert cells(entries) == ["5 (1 of 2)", "7"]


def test_a_target_compares_the_same_routes_and_is_missed_by_failing():
    ratio = Target("", PATH, at_most=0.5, of={"planner": "b"}, over={"planner": "a"})
    for ours, measured in (([10, None], "1"), ([None, None], "–")):
        (row,) = table(planners(a=[10, 900], b=ours), "Targets", targets=[ratio])
        assert (row["Measured"], row["Verdict"]) == (measured, "missed: runs failed")


def test_seeds_do_not_narrow_a_rates_interval():
    entries = [run for seed in "0123" for run in row_of({"seed": seed}, [1, 1, 1])]
    low = stats.binomtest(3, 3).proportion_ci(method="wilson").low
    assert cells(entries, "Success rate", tables={"t": ["success_rate"]}) == [f"1.00 [{low:.2f}, 1.00]"]


def test_published_values_stand_beside_ours():
    published = [
        Published({PATH: "3.10"}, {"planner": "b"}, "X"),
        Published({PATH: 7}, {"planner": "c"}, "X"),
    ]
    assert [list(row.values()) for row in table(planners(a=[1], b=[2]), published=published)] == [
        ["a", "1/1", "1", "–"],
        ["b", "1/1", "2", "3.10"],
        ["c", "not run", "–", "7"],
    ]


@pytest.mark.parametrize("coverage", [1.0, 0.9999])
def test_coverage_follows_the_sdf_error_when_a_map_has_gaps(coverage):
    error = "map/sdf_mae_m"
    entries = [
        entry({"mapper": name}, {error: 0.1, "map/coverage": share, "map/sdf_mae_known_m": 0.02})
        for name, share in (("a", 1.0), ("b", coverage))
    ]
    shown, has_gaps = {"tables": {"t": [error]}, "targets": [Target("", error, at_most=1)]}, coverage < 1
    row = table(entries, **shown)[1]
    assert (row.get("Coverage of the space seen"), row.get("SDF error where known (m)")) == (
        ("0.9999", "0.0200") if has_gaps else (None, None)
    )
    assert len(table(entries, "paired")) == len(headline([e.run for e in entries])) == 1 + 2 * has_gaps
    assert ("coverage" in table(entries, "Targets", **shown)[1]["Measured"]) == has_gaps


def test_rows_with_different_labels_keep_their_columns():
    entries = row_of({"env": "x", "mapper": "a"}, [5]) + row_of({"env": "y"}, [7])
    assert [(row["mapper"], row["Planned length (m)"]) for row in table(entries)] == [("a", "5"), ("–", "7")]
