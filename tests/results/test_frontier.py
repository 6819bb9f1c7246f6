import numpy as np
import pytest
from scipy import stats
from suite_helpers import entry, suite_with

from simharness.benchmarks.schema import Part
from simharness.core.errors import InputError
from simharness.results.analysis.frontier import frontier, frontier_tables
from simharness.results.summary import write_summary


def flight(limit, layout, speed, status="success", **labels):
    """Its path is far longer than the straight line, and a crash comes early and fast."""
    metrics = {"flight/straight_m": 30.0, "flight/arrival_s": 30 / speed, "flight/mean_speed_mps": 99.0}
    labels = {"env.layout": str(layout), "limits.v_max": str(limit)} | labels
    return entry(labels, metrics if status == "success" else metrics | {"flight/arrival_s": 0.1}, status)


def flights(arrivals, layouts=20, **labels):
    """By limit, how many arrive. They fly at half the limit, give or take 0.1."""
    return [
        flight(limit, n, limit / 2 + 0.1 * (-1) ** n, "success" if n < arrived else "collision", **labels)
        for limit, arrived in arrivals.items()
        for n in range(layouts)
    ]


def row(entries):
    table = frontier_tables("t", entries)[0]
    return dict(zip(table.header, table.rows[0], strict=True))


def test_it_is_the_straight_line_speed_of_those_that_arrived_at_the_last_limit_with_95_percent():
    found = frontier(flights({12: 18, 4: 20, 8: 19, 20: 2}))
    assert found.best.limit == 8 and found.best.speed == pytest.approx(4 + 0.1 / 19)
    assert found.best.rate_interval == pytest.approx(stats.binomtest(19, 20).proportion_ci())
    # 18 of 20 does not rule out 95%, and 20 of 20 does not show it.
    at_12 = stats.ttest_1samp([6.1, 5.9] * 9, 0).confidence_interval()
    assert found.interval == pytest.approx((0, at_12.high))


def test_a_lucky_limit_above_a_failing_one_does_not_pass():
    assert frontier(flights({4: 20, 8: 15, 12: 20})).best.limit == 4
    assert frontier(flights({4: 18, 8: 20, 12: 20})).best.limit == 12


def test_a_higher_limit_may_be_slower():
    entries = [flight(limit, n, speed) for limit, speed in ((4, 3.0), (8, 2.0)) for n in range(5)]
    assert row(entries)["At the limit (m/s)"] == "4" and row(entries)["Remark"] == "no limit was too high"


@pytest.mark.parametrize(("layouts", "is_shown"), [(71, False), (72, True)])
def test_the_interval_leaves_zero_only_once_95_percent_is_shown(layouts, is_shown):
    low, high = frontier(flights({4: layouts, 8: 30}, layouts)).interval
    assert (low > 1.9) == is_shown and 2 < high < 2.1


def test_the_clutters_of_one_layout_are_one_trial():
    entries = [each for clutter in range(10) for each in flights({4: 8}, 8, **{"env.clutter": str(clutter)})]
    assert row(entries)["Arrived there"] == "80/80 [0.68, 1.00]" and frontier(entries).interval[0] == 0
    assert [len(table.rows) for table in frontier_tables("t", entries)] == [1, 10]


def test_a_method_that_never_reaches_95_percent_gets_no_number():
    found = row(flights({4: 10, 8: 12, 12: 0}))
    assert found["Speed (m/s)"] == "none [0, 0]" and found["Remark"] == "at best 12/20, at 8 m/s"


def test_only_runs_that_never_tried_the_method_are_left_out():
    labels = {"env.layout": "99", "limits.v_max": "4"}
    untried = [entry(labels, {"world/narrowest_m": 0}, status) for status in ("goal_blocked", "not run")]
    assert row(flights({4: 5}, 5) + untried)["Remark"] == "no limit was too high; 2 of 7 not flown"
    assert row(untried)["Remark"] == "not flown"
    for failure in entry(labels, {"plan/replans": 1}, "goal_blocked"), entry(labels, {}, "error"):
        assert frontier([*flights({4: 5}, 5), failure]).best is None


@pytest.mark.parametrize(
    ("layouts", "rates", "truth"),
    [(8, (1, 0.951, 0.5), 4), (8, (0.93, 0.9, 0.9), 0), (80, (0.999, 0.94, 0.9), 2)],
)
def test_the_interval_covers_the_truth(layouts, rates, truth):
    rng, covered = np.random.default_rng(0), []
    for _ in range(100):
        entries = [
            flight(limit, n, limit / 2 * rng.uniform(0.7, 1.3), "success" if rng.random() < rate else "error")
            for limit, rate in zip((4, 8, 12), rates, strict=True)
            for n in range(layouts)
        ]
        low, high = frontier(entries).interval
        covered.append(low <= truth <= high)
    assert np.mean(covered) >= 0.92


def test_the_suite_shows_its_table_and_its_figure(tmp_path):
    entries = flights({4: 20, 8: 3}, navigator="a") + flights({4: 0, 8: 0}, navigator="b")
    (figure,) = write_summary(suite_with(entries, tmp_path, frontier=True, compare=[]))
    assert figure.name == "p_rates.png"
    for name in ("tables.md", "report.html"):
        assert "at which 95% arrive" in (tmp_path / name).read_text()


def test_a_frontier_needs_speed_limits():
    with pytest.raises(InputError, match=r"limits\.v_max"):
        Part(frontier=True, vary={"seed": [1, 2]})


def test_flights_over_the_limit_are_counted_in_the_remark():
    assert "1 of 6 over the limit" in row([*flights({4: 5}, 5), flight(4, 9, 6, "over_limits")])["Remark"]
