"""Feeding a mapper and timing it; and `task=map`."""

import time
from dataclasses import replace

import numpy as np

from simharness import metrics
from simharness.core import second_core
from simharness.core.arrays import Array
from simharness.core.scan import Scan
from simharness.formats.recording import Recording
from simharness.mappers.realigned import Realigned, alignment_pose
from simharness.sim.pilot import Frame, Pilot
from simharness.tasks.experiment import Experiment
from simharness.tasks.ghosts import Ghosts
from simharness.tasks.map_score import MapScorer, new_seen_space, timed_distances
from simharness.tasks.outcome import Outcome, TaskFailedError
from simharness.tasks.site_score import SiteScorer
from simharness.tasks.survey import survey_frames
from simharness.worlds.visibility import visible

START_BALL_M = 0.8  # known to be free before a survey, or less where an obstacle is nearer
HELD_OUT_POINTS = 500_000


def learns(mapper: object) -> bool:
    """Return whether a `mapper` builds its map from frames, as opposed to being complete from the start."""
    return getattr(mapper, "learns", True)


def realign(experiment: Experiment, outcome: Outcome, pivot: Array) -> None:
    """Apply the `task.alignment` of an `experiment` to the mapper of its `outcome`, before the first frame.

    The rotation is about the vertical through the (3,) `pivot`.
    """
    if experiment.task.alignment and learns(outcome.mapper):
        outcome.mapper = Realigned(outcome.built_mapper, alignment_pose(experiment.task.alignment, pivot))


def feed(experiment: Experiment, outcome: Outcome, scan: Scan, t: float | None = None) -> None:
    """Give the mapper a scan, and time it until it has also answered a query.

    Args:
        experiment: The experiment, whose `on_scan` then gets the scan.
        outcome: Holds the mapper, and receives the time.
        scan: The scan.
        t: The second at which it was taken, if it is to be stamped with one for `on_scan`.
    """
    began = time.perf_counter()
    outcome.built_mapper.integrate(scan)
    outcome.built_mapper.distance(scan.origin)
    outcome.update_seconds.append(time.perf_counter() - began)
    if experiment.on_scan:
        experiment.on_scan(scan if t is None else replace(scan, time=t))


def report_updates(outcome: Outcome) -> None:
    """Add the mapper's update rate and memory to the metrics of its `outcome`."""
    if learns(outcome.mapper):
        outcome.metrics |= metrics.update_metrics(outcome.update_seconds)
    if (size := outcome.built_mapper.memory_bytes) is not None:
        outcome.metrics["map/memory_mb"] = size / 1e6


class FlightMap:
    """Keeps the seen space of a simulated flight of an `experiment`, and scores the map of its `outcome`.

    Planning may use only what the faulty sensor saw, which is `seen`. Scoring uses noise-free frames.
    """

    def __init__(self, experiment: Experiment, outcome: Outcome) -> None:
        self._experiment, self._outcome, world = experiment, outcome, experiment.world
        self._scorer = MapScorer(world, experiment.task.threshold_m) if experiment.task.keep_map else None
        self._site = SiteScorer(visible(world, experiment.limits.clearance)) if self._scorer else None
        estimate = experiment.disturbances
        is_exact = all(sensor.exact for sensor in experiment.sensors)
        is_exact &= not (estimate.drifts or estimate.is_noisy or world.movers)
        is_surveyed = experiment.task.is_surveyed  # a navigator adds what it assumes to its own
        self.seen = self._scorer.seen if self._scorer and is_exact and is_surveyed else new_seen_space(world)
        self._ghosts = Ghosts(world, outcome.built_mapper) if world.movers else None
        if is_surveyed:
            start = experiment.airborne.start
            self.seen.add_ball(start, min(START_BALL_M, world.distance(start)[0]))
        outcome.seen = self.seen

    def watch(self, frame: Frame) -> None:
        """Look for ghosts of dynamic obstacles in a `frame`. Call it before the map gets that frame."""
        if self._ghosts:
            self._ghosts.watch(frame)

    def keep(self, frame: Frame) -> None:
        """Keep what scoring needs of a `frame`. The caller adds its scan to `seen`."""
        if self._scorer:
            self._scorer.add(frame.exact, see=self.seen is not self._scorer.seen)
        if self._site:
            self._site.add(frame.exact, frame.time)

    def score(self) -> None:
        """Put the `map/` and `site/` metrics into the outcome."""
        report_updates(self._outcome)
        self._outcome.metrics |= self._ghosts.metrics() if self._ghosts else {}
        if self._site:
            self._outcome.metrics |= self._site.metrics()
            if self._experiment.task.name in ("map", "explore"):
                self._outcome.metrics |= self._site.pace()
            self._outcome.site, self._outcome.unseen = self._site.history(), self._site.unseen()
        if self._scorer:
            with self._experiment.progress("Scoring the map", 1) as advance:
                self._outcome.metrics |= self._scorer.score(self._outcome.built_mapper, advance)


def survey_and_score(experiment: Experiment, outcome: Outcome, pilot: Pilot) -> None:
    """Fly the survey of an `experiment` with the `pilot`, map each frame, and put the scores into `outcome`.

    A collision raises TaskFailedError.
    """
    realign(experiment, outcome, experiment.world.bounds.mean(axis=0))
    flight_map, track = FlightMap(experiment, outcome), []

    try:
        with second_core.executor() as beside:
            noted = beside.submit(lambda: None)
            for frame in survey_frames(experiment, pilot, go_home=experiment.task.name == "plan"):
                noted.result()  # it runs beside the simulator, and never beside a timed update
                flight_map.watch(frame)
                feed(experiment, outcome, frame.scan, frame.time)  # first, so that it pays for its own points
                noted = beside.submit(flight_map.seen.integrate, frame.scan)
                flight_map.keep(frame)
                track.append(frame.exact.origin)
            noted.result()
    except TaskFailedError as failure:
        raise TaskFailedError(failure.status, f"during the survey, {failure}") from failure
    finally:
        outcome.survey = np.reshape(track, (-1, 3))
    flight_map.score()


def map_recording(experiment: Experiment, outcome: Outcome, recording: Recording) -> None:
    """Map a `recording`, and score the map at the points of the frames that the `experiment` holds out.

    `outcome` holds the mapper and receives the metrics.
    """
    every, rng = experiment.task.holdout_every, np.random.default_rng(0)
    per_frame = max(HELD_OUT_POINTS * every // len(recording), 1)
    track: list[Array] = []
    held_out = [np.empty((0, 3))]
    with experiment.progress("Mapping", len(recording)) as advance:
        for index, scan in enumerate(recording):
            if not index:
                realign(experiment, outcome, scan.origin)
            track.append(scan.origin)
            if every and index % every == every // 2:
                points = scan.world_points
                held_out.append(points[rng.permutation(len(points))[:per_frame]])
            else:
                feed(experiment, outcome, scan)
            advance(1)
    outcome.survey = np.array(track)
    report_updates(outcome)
    distances, cost = timed_distances(outcome.built_mapper, np.concatenate(held_out))
    outcome.metrics |= metrics.heldout_metrics(distances) | cost
