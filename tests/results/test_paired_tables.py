import numpy as np
import pytest
from scipy import stats
from suite_helpers import PATH, entry, planners, row_of, suite_with, table

from simharness.results.suite import Comparison
from simharness.results.summary import suite_tables

ROUTES = [10.0, 20.0, 40.0, 80.0, 160.0, 320.0, 640.0, 900.0]
RECORD, FAILED = "Won / tied / lost", "Failed / reference failed"


def paired(entries, **shown):
    (row,) = table(entries, "paired", **shown)
    return row


def scaled(*factors):
    return [factor and factor * length for factor, length in zip(factors, ROUTES, strict=False)]


def test_pairing_shows_a_difference_that_the_routes_would_hide():
    factors = [0.90, 0.91, 0.92]
    row = paired(planners(a=ROUTES[:3], b=scaled(*factors)))
    low, high = np.exp(stats.ttest_1samp(np.log(factors), 0).confidence_interval(0.98))
    assert row["Ratio"] == f"{stats.gmean(factors):.3f} [{low:.3f}, {high:.3f}]"
    assert (row["planner"], row["Over"], row[RECORD], row["Verdict"]) == (
        "b",
        "3 routes",
        "3 / 0 / 0",
        "better",
    )


@pytest.mark.parametrize(
    ("factors", "record", "verdict"),
    [
        ((0.9, 1.1, 1.0, 0.95), "2 / 1 / 1", "no difference shown"),
        ((0.5, 0.9, 0.99), "3 / 0 / 0", "no difference shown"),  # a percentile bootstrap would say "better"
        ((0.9999,) * 4, "0 / 4 / 0", "no difference shown"),
        ((0.5, 0.5), "2 / 0 / 0", "no difference shown (too few)"),
        ((2.0, 2.1, 2.2), "0 / 0 / 3", "worse"),
        ((0.5, 0.5, 0.5, None), "3 / 0 / 1", "no difference shown (fails more)"),
        ((2.0, 2.0, 2.0, None), "0 / 0 / 4", "worse (fails more)"),
        ((None,) * 6, "0 / 0 / 6", "worse (fails more)"),
        ((0.5, *(None,) * 5), "1 / 0 / 5", "no difference shown (fails more)"),
    ],
)
def test_verdicts(factors, record, verdict):
    row = paired(planners(a=ROUTES[: len(factors)], b=scaled(*factors)))
    assert (row[RECORD], row["Verdict"], row[FAILED]) == (record, verdict, f"{factors.count(None)} / 0")


def test_the_reference_gains_nothing_by_failing_either():
    row = paired(planners(a=scaled(0.5, 0.5, 0.5, None), b=ROUTES[:4]))
    assert (row[RECORD], row["Verdict"]) == ("1 / 0 / 3", "no difference shown (fails less)")


def test_a_missing_figure_loses_but_a_run_to_come_does_not():
    entries = planners(a=ROUTES[:5], b=scaled(*[0.5] * 5))
    entries[-1].run.status = "not run"
    assert paired(entries)[RECORD] == "4 / 0 / 0"
    entries[-2].run.metrics.clear()
    assert paired(entries)[RECORD] == "3 / 0 / 1"


@pytest.mark.parametrize(
    ("metric", "verdict"),
    [
        ("map/f1_2cm", "better"),
        ("map/query_us", "worse"),
        ("flight/min_clearance_m", "better"),
        ("flight/over_speed_s", "worse"),
        ("x/y", "higher"),
    ],
)
def test_the_metric_says_which_way_is_better(metric, verdict):
    assert paired(planners(metric=metric, a=[1, 2, 3], b=[2, 4, 6]))["Verdict"] == verdict


def test_zeros_get_no_ratio_and_a_sign_test():
    row = paired(planners(a=[1, 2, 3, 4, 5, 6], b=[0, 1, 2, 3, 4, 5]))
    assert (row["Ratio"], row["Verdict"]) == ("–", "better")


def test_copies_are_not_evidence():
    assert paired(planners("seed", a=[2.0] * 9, b=[1.0] * 9))["Verdict"] == "no difference shown (too few)"
    once = planners(a=ROUTES[:3], b=scaled(0.5, 0.9, 0.99))
    copies = [entry(e.labels | {"seed": str(seed)}, e.run.metrics) for e in once for seed in range(20)]
    assert paired(copies) == paired(once) | {RECORD: "60 / 0 / 0"}


def test_worlds_are_the_units_of_the_pooled_table():
    factors = {"w": 0.3, "x": 0.9, "y": 0.95, "z": 1.2}
    entries = [
        run
        for world, factor in factors.items()
        for mapper, value in (("a", 1.0), ("b", factor))
        for run in row_of({"env": world, "mapper": mapper}, [value] * 3, "task.alignment", "map/sdf_mae_m")
    ]
    (pooled,) = table(entries, "over all worlds")
    assert (pooled["Over"], pooled[RECORD], pooled["Verdict"]) == (
        "4 worlds",
        "9 / 0 / 3",
        "no difference shown",
    )
    assert pooled["Ratio"].startswith(f"{stats.gmean([*factors.values()]):.3f} [")
    each = [(row["Over"], row["Verdict"]) for row in table(entries, "in each world")]
    assert each == [("3 alignments", "better")] * 3 + [("3 alignments", "worse")]


def test_a_suites_own_word_is_a_method_if_its_runs_say_so():
    def titles(**section):
        rows = [
            row_of({"word": name}, ROUTES, config={key: {"name": name} for key in section}) for name in "ab"
        ]
        return [found.title for found in suite_tables(suite_with(rows[0] + rows[1]))]

    assert titles(mapper=True) == ["p", "p: paired with a"]
    assert titles(sensor=True) == ["p"]


def test_compare_chooses_the_reference_the_rows_and_the_metrics():
    entries = planners(a=[1, 1, 1], b=[2, 2, None], c=[8, 8, 8])
    asked = Comparison(over={"planner": "c"}, of={"planner": "b"}, metrics=[PATH, "success_rate"])
    rows = table(entries, "paired with c", compare=[asked])
    assert [(row["Ratio"], row[RECORD]) for row in rows] == [("0.250", "2 / 0 / 1"), ("–", "0 / 2 / 1")]
    assert not any("paired" in found.title for found in suite_tables(suite_with(entries, compare=[])))


def navigators(**speeds):
    """Each takes as long as its sustained speed says, under a limit of 2 m/s."""
    return [
        entry(
            {"navigator": name, "env.route": str(route)},
            {"flight/duration_s": length / speed, "flight/sustained_speed_mps": speed},
            config={"limits": {"v_max": 2}, "navigator": {"name": name}},
        )
        for name, speed in speeds.items()
        for route, length in enumerate(ROUTES)
    ]


@pytest.mark.parametrize(
    ("speeds", "verdict"),
    [
        ({"a": 2.0, "b": 2.15}, "better"),
        ({"a": 2.0, "b": 3.3}, "not comparable (over the speed limit)"),
        ({"b": 3.3, "a": 2.0}, "not comparable (reference over the speed limit)"),
        ({"b": 3.3, "c": 3.0}, "not comparable (over the speed limit, reference over the speed limit)"),
    ],
)
def test_no_method_wins_by_speeding(speeds, verdict):
    assert paired(navigators(**speeds))["Verdict"] == verdict


def test_a_table_flags_the_flights_that_were_too_fast():
    first = suite_tables(suite_with(navigators(a=2.0, b=3.3)))[0]
    assert [row[1] for row in first.rows] == ["8/8", "8/8 (8 over the speed limit)"]
    assert "b in 8 flights" in first.notes[0]


def test_a_run_from_before_the_metric_is_judged_by_its_flight():
    old = entry({}, {"flight/over_speed_s": 1.0}, config={"limits": {"v_max": 2}}).run
    old.flight = np.outer(np.arange(240) / 120, [1, 3.3, *[0] * 11])
    assert old.verdict == "success, over the speed limit"
