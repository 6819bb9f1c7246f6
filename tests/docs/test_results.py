"""The manual's tables of results are those of their files."""

import re
import shutil

import pytest

from simharness.core.errors import InputError
from simharness.results import Run
from simharness.results.suite import NOT_RUN, Entry, Presentation, SuiteResults
from tools import results
from tools.layouts import LAYOUTS


@pytest.mark.parametrize("page", results.pages(), ids=lambda page: page.name)
def test_a_page_has_the_tables_of_its_files(page):
    assert page.read_text("utf-8") == results.filled(page), "Run `make reference`."


def test_every_measurement_is_shown_and_names_its_commit():
    shown = {
        block[2] for page in results.pages() for block in results.BLOCK.finditer(page.read_text("utf-8"))
    }
    files = list(results.MEASUREMENTS.glob("*.csv"))
    assert files and {file.stem for file in files} <= shown
    assert all(re.search(r"^# commit: [0-9a-f]{40}$", file.read_text("utf-8"), re.M) for file in files)


def test_other_seeds_give_the_same_order_wherever_a_difference_is_claimed():
    table = results.replication(results.scorecards(results.MEASUREMENTS / "other-seeds"))
    leads = [float(row[-1].split()[0]) for row in table.rows if "better" in row]
    assert leads and min(leads) > 0


def test_every_fault_lowers_the_score():
    cards = results.scorecards(results.MEASUREMENTS / "spoiled")
    best, *others = (card.method["options"]["navigator"]["fault"] for card in cards)
    assert best == "none" and sorted(others) == ["late", "reckless", "short_sighted", "slow"]


def test_every_measurement_can_be_recorded_again():
    assert {file.stem for file in results.MEASUREMENTS.glob("*.csv")} == set(LAYOUTS)


@pytest.fixture
def noise_suite(tmp_path, monkeypatch):
    """Two alignments of each world, with errors of 1 and 2 cm in the first and 4 and 8 cm in the last."""
    entries = [
        Entry(
            "noise",
            {"env": world, "model": "denoised_tsdf", "task.alignment": str(alignment)},
            Run(tmp_path, {}, "success", "", {"map/sdf_mae_m": 0.01 * alignment * at}),
        )
        for at, world in enumerate(["forest", "garage", "industrial", "warehouse"], 1)
        for alignment in (1, 2)
    ]
    for entry in entries:
        entry.run.provenance.update(commit="c", cores=2, cpu="Z80", concurrent_jobs=2)
    suite = SuiteResults(tmp_path, "s", "", ["seed=3"], {"noise": Presentation()}, entries)
    monkeypatch.setattr(results, "read_suite", lambda folder: suite)
    monkeypatch.setattr(results, "MEASUREMENTS", shutil.copytree(results.MEASUREMENTS, tmp_path / "files"))
    return suite


def test_a_suite_s_table_is_recorded_and_changes_the_page(noise_suite):
    results.record("noise", noise_suite.folder)
    page = results.filled(results.ROOT / "docs" / "benchmarks.md")
    assert "| `tsdf` with the filter | 1.50 | 3.00 | 4.50 | 6.00 |" in page
    assert "bench suite=s parts=noise seed=3 hydra/launcher=joblib` on 2 cores of Z80" in page


@pytest.mark.parametrize(
    "name, spoil, cause",
    [
        ("noise", lambda runs: setattr(runs[3].run, "status", "timeout"), "its status is timeout"),
        ("noise", lambda runs: setattr(runs[3].run, "status", NOT_RUN), "has not finished"),
        ("noise", lambda runs: runs[3].run.provenance.update(commit="d"), "more than one commit"),
        ("noise", lambda runs: (runs.pop(), runs.pop()), "no run with .*warehouse"),
        ("mapping", lambda runs: None, "no run for the table 'mapping'"),
        ("nois", lambda runs: None, "the tables are .*noise"),
    ],
)
def test_a_table_that_would_mislead_is_refused_and_the_old_one_is_kept(noise_suite, name, spoil, cause):
    before = {file: file.read_bytes() for file in results.MEASUREMENTS.glob("*.csv")}
    spoil(noise_suite.entries)
    with pytest.raises(InputError, match=cause):
        results.record(name, noise_suite.folder)
    assert before == {file: file.read_bytes() for file in results.MEASUREMENTS.glob("*.csv")}
