import numpy as np
import pytest
from scipy import stats

from simharness.results.analysis import intervals
from simharness.results.analysis.intervals import bootstrap, sign_test, student, wilson


def test_closed_forms_equal_scipys():
    values = [1.0, 2.5, 2.0, 4.0]
    assert student(values) == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())
    for hits in (0, 7, 10):
        assert wilson(hits / 10, 10) == pytest.approx(
            stats.binomtest(hits, 10).proportion_ci(method="wilson")
        )
    for wins, losses in np.ndindex(14, 14):
        is_shown = wins + losses > 0 and stats.binomtest(wins, wins + losses).pvalue <= 0.05
        assert sign_test(wins, losses) == np.sign(wins - losses) * is_shown


def test_the_bootstrap_is_seeded_and_leans_as_scipys_does():
    values = np.random.default_rng(0).exponential(size=200)
    low, high = bootstrap(values)
    assert (low, high) == bootstrap(values[::-1])
    theirs = stats.bootstrap([values], np.mean, random_state=0).confidence_interval
    assert (low, high) == pytest.approx(theirs, abs=0.06 * (high - low))
    assert high > student(values)[1] and low <= student(values)[0] + 1e-12


def test_few_values_get_a_strict_interval_or_none():
    assert bootstrap([1.0, 2.0]) is None
    assert bootstrap([1, 2, 4]) == pytest.approx(stats.ttest_1samp([1, 2, 4], 0).confidence_interval(0.98))
    assert bootstrap([2.0] * 5) == (2, 2)
    assert np.isfinite(bootstrap([0.0] * 9 + [1.0])).all()


@pytest.mark.parametrize("count", [3, 4, 10])
@pytest.mark.parametrize("shape", [stats.norm(), stats.expon(-1)], ids=["normal", "skewed"])
def test_the_bootstrap_covers_the_true_mean(count, shape, monkeypatch):
    monkeypatch.setattr(intervals, "RESAMPLES", 400)
    low, high = np.transpose([bootstrap(values) for values in shape.rvs((800, count), random_state=1)])
    assert 0.925 < np.mean((low < 0) & (high > 0)) < 0.995
