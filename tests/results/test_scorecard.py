import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from simharness import report
from simharness.core.paths import bundled
from simharness.results.analysis.intervals import stratified
from simharness.results.leaderboard import groups, leaderboard_tables
from simharness.results.scorecard import Flight, Scorecard, difference, read_scorecard, write_scorecard
from simharness.worlds.courses import TRACKS


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def card(outcomes, name="mine", tracks=TRACKS, deviations=(), salt=""):
    """Each outcome is a time over the lower bound, or a status. Every track has the same ones."""
    flights = [
        Flight(track, index % 8 + 1, index, f"{salt}{track}{index}", outcome, outcome == "timeout", 10.0)
        if isinstance(outcome, str)
        else Flight(
            track, index % 8 + 1, index, f"{salt}{track}{index}", "success", True, 10.0, 10.0 * outcome
        )
        for track in tracks
        for index, outcome in enumerate(outcomes)
    ]
    method, benchmark = {"name": name, "source_hash": "s"}, {"version": 1, "hash": "h"}
    return Scorecard(method, benchmark, list(deviations), {}, flights)


def test_the_score_is_efficiency_times_safety():
    assert card([1.25, 2.0, "timeout", "collision"]).score.value == pytest.approx(
        100 * (0.8 + 0.5) / 4 * 3 / 4
    )
    assert card([0.9, 1.0]).score.value == 100
    assert card([1.0, 1.0], tracks=["speed"]).score.value == pytest.approx(20)


def test_each_worse_outcome_lowers_the_score():
    scores = [card([1.2, 1.5, last]).score.value for last in (1.1, 2.9, "timeout", "collision")]
    assert (np.diff(scores) < 0).all()


def test_welch_s_interval_is_scipy_s():
    rng = np.random.default_rng(0)
    one, other = rng.normal(3, 1, 7), rng.normal(1, 4, 12)
    assert stratified([one, -other]) == pytest.approx(
        stats.ttest_ind(one, other, equal_var=False).confidence_interval()
    )


def test_intervals_cover_the_true_score_and_equal_methods_are_seldom_ranked():
    rng = np.random.default_rng(0)

    def drawn():
        outcomes = [[1.25, "timeout", "collision"][kind] for kind in rng.choice(3, 40, p=[0.6, 0.2, 0.2])]
        return card(outcomes, tracks=["forest"])

    cards = [drawn() for _ in range(2000)]
    truth = 100 * (0.6 * 0.8) * 0.8 / 5
    assert 0.925 < np.mean([each.score.interval[0] < truth < each.score.interval[1] for each in cards]) < 0.98
    leads = [difference(*pair, ["forest"]).interval for pair in zip(cards[::2], cards[1::2], strict=True)]
    assert 0.02 < np.mean([low > 0 or high < 0 for low, high in leads]) < 0.09


def test_pairs_show_a_lead_that_the_scores_intervals_hide():
    times = np.linspace(1.1, 2.9, 8)
    quick, slow = card(times, "quick"), card(1.03 * times, "slow", ["forest", "speed"])
    slow.flights.reverse()
    assert quick.figures("forest")["score"].interval[0] < slow.figures("forest")["score"].value
    ranking, *_, verdicts = leaderboard_tables([slow, quick])
    assert [row[0] for row in ranking.rows] == ["quick", "slow"]
    assert verdicts.rows[0][:4] == ["quick", "slow", "forest, speed", "better"]


def test_a_changed_protocol_is_never_ranked_with_the_standard_one():
    eased = card([1.0, 1.0], "eased", deviations=["2 flights with other settings"], salt="x")
    cheat = card([1.0, 1.0], "cheat", deviations=["mapper=truth knows the world beforehand"])
    older = replace(card([1.0, 1.0], "older"), benchmark={"version": 1, "hash": "other"})
    found = groups([eased, cheat, card([2.0, 2.0]), card([3.0, 3.0]), older])
    assert [[each.name for each in group] for group in found] == [
        ["mine", "mine (2)"],
        ["older"],
        ["eased"],
        ["cheat"],
    ]
    assert "2 flights with other settings" in leaderboard_tables([eased])[0].notes[0]


@pytest.mark.parametrize("suffix", [".html", ".md", ".tex", ".csv", ".pdf"])
def test_report_ranks_scorecards_and_names_stay_text(suffix):
    name = "=<script>$x_{$ | y"
    write_scorecard(
        Path("a/scorecard.json"), mine := card([1.5, "collision", "timeout"], name, deviations=[name])
    )
    assert read_scorecard("a/scorecard.json") == mine
    assert report.main(["a", "--published", "-o", f"board{suffix}"]) == 0
    written = Path(f"board{suffix}").read_bytes()
    assert written.startswith(b"%PDF") if suffix == ".pdf" else b"primitives" in written
    assert b"'=<script>" in written if suffix == ".csv" else b"<script>" not in written


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda content: content.update(score=99), "its flights give"),
        (lambda content: content.pop("flights"), "damaged"),
        (lambda content: content["flights"][0].update(arrival_s=0), "positive times"),
        (lambda content: content["flights"][0].update(safe="false"), "true or false"),
        (lambda content: content.update(format=2), "upgrade"),
    ],
)
def test_a_damaged_scorecard_gets_one_message(change, words, capsys):
    write_scorecard(path := Path("scorecard.json"), card([1.5, 2.0]))
    change(content := json.loads(path.read_text()))
    path.write_text(json.dumps(content))
    assert report.main([str(path)]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert words in line


def test_the_published_scorecards_are_one_comparable_group_and_none_beats_the_bound():
    (cards,) = groups(
        [read_scorecard(path) for path in bundled("assets", "scorecards").glob("*/scorecard.json")]
    )
    assert cards[0].comparable and len(cards) > 2
    assert all(one.arrival_s > one.lower_bound_s for each in cards for one in each.flights if one.arrival_s)


def test_a_scorecard_with_its_failures_taken_out_is_not_comparable():
    ours = read_scorecard(bundled("assets", "scorecards", "oren", "scorecard.json"))
    write_scorecard(
        path := Path("card.json"), replace(ours, flights=[one for one in ours.flights if one.arrival_s])
    )
    assert ours.comparable and not read_scorecard(path).comparable
    eased = replace(ours, flights=[replace(one, lower_bound_s=2 * one.lower_bound_s) for one in ours.flights])
    assert len(groups([ours, eased])) == 2
