import pytest
from omegaconf import OmegaConf
from suite_helpers import PATH, entry, row_of, suite_with

from simharness.benchmarks.baseline import read_baseline, regressions, write_baseline
from simharness.benchmarks.schema import Part, Suite, Tolerance
from simharness.core.paths import bundled

NIGHTLY = OmegaConf.to_object(
    OmegaConf.merge(Suite, OmegaConf.load(bundled("conf", "suite", "nightly.yaml")))
)


@pytest.fixture
def judge(tmp_path):
    """The runs and metrics that got worse, by way of a baseline's file."""

    def named(before, now, spec, reference_ms=1.0, recorded_with=None):
        for runs, milliseconds in ((before, 1.0), (now, reference_ms)):
            for each in runs:
                each.run.provenance["reference_ms"] = milliseconds
        write_baseline(tmp_path / "b.json", suite_with(before), recorded_with or spec)
        return [
            row[:2]
            for row in regressions(suite_with(now), read_baseline(tmp_path / "b.json", "s"), spec).rows
        ]

    return named


def suite(tolerances, **rest):
    return Suite(parts={"p": Part(tolerances=tolerances)}, **rest)


@pytest.mark.parametrize(
    ("status", "metrics", "reference_ms", "named"),
    [
        ("success", {"a_ms": 11, "b_hz": 9, "c_us": 11}, 1, []),
        ("success", {"a_ms": 20, "b_hz": 5, "c_us": 20}, 1, ["a_ms", "b_hz", "c_us"]),
        ("success", {"a_ms": 20, "b_hz": 5, "c_us": 20}, 2, []),  # the machine is half as fast
        ("success", {"a_ms": 10, "c_us": 10}, 1, ["b_hz"]),
        ("collision", {}, 1, ["status"]),
    ],
)
def test_regressions_allow_for_the_machine(judge, status, metrics, reference_ms, named):
    tolerances = {m: Tolerance(relative=0.2, higher_is_better=m == "b_hz") for m in ("a_ms", "b_hz", "c_us")}
    before, now = entry({}, dict.fromkeys(tolerances, 10)), entry({}, metrics, status)
    assert [what for _, what in judge([before], [now], suite(tolerances), reference_ms)] == named


def test_a_mean_catches_what_single_runs_are_allowed(judge):
    spec, before = suite({PATH: Tolerance(relative=0.1, mean=0.03)}), row_of({}, [100, 100, 100])
    assert judge(before, row_of({}, [108, 96, 100]), spec) == []
    assert judge(before, row_of({}, [105, 105, 105]), spec) == [["p, on average", PATH]]


def test_an_earlier_revisions_baseline_judges_the_runs_that_it_has(judge):
    first, second = (suite({PATH: Tolerance()}, revision=revision) for revision in (1, 2))
    before, now = row_of({}, [1]), row_of({}, [2, 2])
    assert [what for _, what in judge(before, now, first)] == [PATH, "not in the baseline"]
    assert [what for _, what in judge(before, now, second, recorded_with=first)] == [PATH]
    assert [what for _, what in judge(before, now[1:], second, recorded_with=first)] == [
        "not in the baseline"
    ]


# These are single flights on OREN's map, which another processor moves by more than 5%.
CHAOTIC = "noisy", "hard", "standard"


@pytest.mark.parametrize("part", [name for name in NIGHTLY.parts if name not in ("mapping", *CHAOTIC)])
@pytest.mark.parametrize(
    ("metric", "value", "worse"),
    [
        (PATH, 60, 63),
        ("flight/duration_s", 16, 16.8),
        ("search/bubblestar_path_m", 20, 21),
        ("flight/min_clearance_m", 0.47, 0.42),
    ],
)
def test_the_nightly_fails_five_percent_or_five_centimetres(judge, part, metric, value, worse):
    spec, before = suite(NIGHTLY.tolerances_of(part)), row_of({}, [value] * 2, metric=metric)
    assert judge(before, row_of({}, [worse] * 2, metric=metric), spec)
    assert not judge(before, before, spec)
