"""`task=map` on a recording that has ground truth, which gets the scores of a simulated flight."""

from dataclasses import replace

from simharness.core.arrays import Array
from simharness.core.scan import Scan
from simharness.metrics.survey_cloud import SurveyCloud
from simharness.metrics.zero_level import THRESHOLDS
from simharness.tasks.experiment import Experiment
from simharness.tasks.ground_truth import Site, SurveyedRecording
from simharness.tasks.map_score import SAMPLED_FROM_M, MapScorer
from simharness.tasks.mapping import map_recording
from simharness.tasks.outcome import Outcome

SCORED_VOLUME_M3 = 100_000.0  # a site's box is mostly sky, and a few of its columns would not stand for it
SPACINGS = 2.5  # a survey cannot judge a threshold this many times finer than its points lie apart


def map_and_score(experiment: Experiment, outcome: Outcome, recording: SurveyedRecording) -> None:
    """Map a `recording` as the `experiment` says, and put the scores against its ground truth into `outcome`.

    Only the frames that the mapper gets decide what is scored.
    """
    site, threshold = recording.site, experiment.task.threshold_m
    scorer = MapScorer(site, threshold, SCORED_VOLUME_M3)

    def on_scan(scan: Scan) -> None:
        scorer.add(scan)
        if experiment.on_scan:
            experiment.on_scan(scan)

    map_recording(replace(experiment, on_scan=on_scan), outcome, recording)
    with experiment.progress("Scoring the map", 1) as advance:
        scorer.move_hits(lambda hits: _onto_truth(hits, site))
        scores = scorer.score(outcome.built_mapper, advance)
    finest = site.field.spacing / SPACINGS if isinstance(site.field, SurveyCloud) else 0.0
    thresholds = THRESHOLDS | {"at_threshold": threshold or SAMPLED_FROM_M}
    too_fine = tuple(f"_{name}" for name, metres in thresholds.items() if metres < finest)
    outcome.metrics |= {name: value for name, value in scores.items() if not name.endswith(too_fine)}


def _onto_truth(hits: Array, site: Site) -> Array:
    """Real hits are noisy, so they only say which parts of the true surface were seen."""
    distances, closest = site.closest(hits)
    return closest[distances <= site.tolerance_m]
