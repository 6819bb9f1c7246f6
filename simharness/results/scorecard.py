"""The standard benchmark's score, and scorecard.json, which holds it with each flight's outcome.

A track's score is 100 × efficiency × safety. Efficiency is the mean over its flights of the lower bound over
the time taken, with 0 for one that did not arrive: success weighted by completion time. Safety is the share
of its flights that ended safely. The overall score is the mean of the five tracks, with 0 for one not flown.
"""

import hashlib
import json
import math
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.core.paths import bundled
from simharness.results.analysis.intervals import Interval, stratified, student, wilson
from simharness.results.folder import FORMAT, json_safe, read_json, write_text
from simharness.worlds.courses import TRACKS

SCORECARD = "scorecard.json"
DIGITS = 3


class Estimate(NamedTuple):
    """A figure, with its 95% interval unless there are too few flights for one."""

    value: float
    interval: Interval | None


@dataclass(frozen=True)
class Flight:
    """One flight's outcome. Times are in seconds."""

    track: str
    level: int
    layout: int
    hash: str
    """A hash of its settings other than the method's. Flights of two scorecards are a pair if they share it.
    """
    status: str
    safe: bool
    """Whether it arrived, ran out of time, or gave up at rest."""
    lower_bound_s: float
    """The time from rest to rest along a straight line as long as its shortest path, less the arrival radius.
    """
    arrival_s: float | None = None
    """When it arrived, or None if it did not succeed."""
    cause: str | None = None
    failed_at_s: float | None = None

    def __post_init__(self) -> None:
        times = [self.lower_bound_s, *([] if self.arrival_s is None else [self.arrival_s])]
        if self.track not in TRACKS or not all(0 < time < math.inf for time in times):
            raise ValueError("a flight needs a known track and positive times")
        if not (isinstance(self.safe, bool) and isinstance(self.level, int) and isinstance(self.hash, str)):
            raise ValueError("a flight needs a level, a hash, and true or false as `safe`")

    @property
    def efficiency(self) -> float:
        """The lower bound over the time taken, or 0 without an arrival.

        The rules tolerate a little speeding, and a cap keeps that from raising it above 1.
        """
        return min(self.lower_bound_s / self.arrival_s, 1.0) if self.arrival_s else 0.0


@dataclass
class Scorecard:
    """One method's result on the standard benchmark."""

    method: dict[str, Any]
    """The method's `name`, its `options`, its `source_hash` and the hashes of its `files`."""
    benchmark: dict[str, Any]
    """The benchmark's `name`, `version` and `hash`."""
    deviations: list[str]
    """Each way in which the flights departed from the frozen protocol."""
    machine: dict[str, Any]
    """The versions of the software, and the computer that flew the flights."""
    flights: list[Flight]

    @property
    def name(self) -> str:
        """The method's name."""
        return str(self.method["name"])

    @property
    def comparable(self) -> bool:
        """Whether the flights kept to the frozen protocol."""
        return not self.deviations

    @property
    def tracks(self) -> list[str]:
        """The tracks in which it has flights."""
        return [track for track in TRACKS if self.of(track)]

    def of(self, track: str) -> list[Flight]:
        """List the flights of a `track`, in an order that pairs them with another scorecard's."""
        return sorted((flight for flight in self.flights if flight.track == track), key=lambda one: one.hash)

    @property
    def score(self) -> Estimate:
        """The overall score, from 0 to 100."""
        return _clipped(_mean([_influences(self.of(track)) for track in self.tracks], len(TRACKS)))

    def figures(self, track: str) -> dict[str, Estimate | None]:
        """Return the `score`, `arrivals`, `collisions` and `time_over_bound` of a `track` that it entered.

        The last is a geometric mean over the flights that arrived, and None if there are none.
        """
        flights = self.of(track)
        return {
            "score": _clipped(_mean([_influences(flights)], 1)),
            "arrivals": _rate(flights, "success"),
            "collisions": _rate(flights, "collision"),
            "time_over_bound": _time_over_bound(flights),
        }


def shared_tracks(one: Scorecard, other: Scorecard) -> list[str]:
    """List the tracks that both `one` and the `other` entered, if they had the same flights in all of those.

    The list is empty if any of those flights differ, or the benchmark's versions do.
    """
    both = [track for track in one.tracks if other.of(track)]
    ours, theirs = (
        [(flight.hash, flight.lower_bound_s) for track in both for flight in card.of(track)]
        for card in (one, other)
    )
    return both if ours == theirs and one.benchmark["version"] == other.benchmark["version"] else []


def difference(one: Scorecard, other: Scorecard, tracks: Iterable[str]) -> Estimate:
    """Estimate by how many points `one` leads the `other`, as a mean over some of their shared `tracks`.

    The flights are paired, so the tracks must come from `shared_tracks`.
    """
    gaps = [_influences(one.of(track)) - _influences(other.of(track)) for track in tracks]
    return _mean(gaps, len(gaps))


def _influences(flights: list[Flight]) -> Array:
    """Return a value for each flight. Their mean is the track's score, and their spread gives its error.

    This is the delta method for a product of two means.
    """
    efficiency, safety = np.array([(flight.efficiency, flight.safe) for flight in flights], float).T
    return 100 * (efficiency * safety.mean() + efficiency.mean() * (safety - safety.mean()))


def _mean(tracks: list[Array], count: int) -> Estimate:
    """Estimate the mean over `count` tracks from each entered track's values. The other tracks count as 0."""
    shares = [values / count for values in tracks]
    return Estimate(float(sum(values.mean() for values in shares)), stratified(shares))


def _clipped(score: Estimate) -> Estimate:
    """Keep a score from falling below 0, and its interval within 0 to 100."""
    value = max(score.value, 0.0)
    if score.interval is None:
        return Estimate(value, None)
    low, high = score.interval
    return Estimate(value, (max(low, 0.0), min(high, 100.0)))


def _rate(flights: list[Flight], status: str) -> Estimate:
    rate = sum(flight.status == status for flight in flights) / len(flights)
    return Estimate(rate, wilson(rate, len(flights)))


def _time_over_bound(flights: list[Flight]) -> Estimate | None:
    """Return the geometric mean over the arrivals, if there are any. Its interval takes three."""
    logs = [math.log(one.arrival_s / one.lower_bound_s) for one in flights if one.arrival_s]
    if not logs:
        return None
    mean = math.exp(np.mean(logs))
    if len(logs) < 3:
        return Estimate(mean, None)
    low, high = np.exp(student(logs)).tolist()
    return Estimate(mean, (low, high))


def _entries(figures: Mapping[str, Estimate | None]) -> dict[str, Any]:
    """Round some figures for the file. Each is followed by its interval, and what is unknown is left out."""
    entries = {}
    for name, found in figures.items():
        if found is not None:
            entries[name] = np.round(found.value, DIGITS).tolist()
            if found.interval is not None:
                entries[f"{name}_interval"] = np.round(found.interval, DIGITS).tolist()
    return entries


def write_scorecard(path: Path, card: Scorecard) -> None:
    """Write a `card` to `path` as JSON, with each flight on one line."""
    tracks = {track: _entries(card.figures(track)) for track in card.tracks}
    content = {"format": FORMAT, **_entries({"score": card.score}), "comparable": card.comparable}
    content |= {key: getattr(card, key) for key in ("deviations", "benchmark", "method", "machine")}
    head = json.dumps(json_safe(content | {"tracks": tracks}), indent=2, allow_nan=False).removesuffix("\n}")
    rows = ({key: value for key, value in asdict(one).items() if value is not None} for one in card.flights)
    write_text(path, head + ',\n  "flights": [\n    ' + ",\n    ".join(map(json.dumps, rows)) + "\n  ]\n}\n")


def read_scorecard(path: str | Path) -> Scorecard:
    """Open the scorecard at `path`. One that lacks any of the frozen flights of its tracks is not comparable.

    Raises:
        InputError: If it is not a scorecard, or its score is not the one that its flights give.
    """
    content = read_json(Path(path))
    try:
        method, benchmark, machine = (dict(content[key]) for key in ("method", "benchmark", "machine"))
        flights = [Flight(**flight) for flight in content["flights"]]
        deviations = list(map(str, content["deviations"]))
        if not deviations and content["comparable"] is not True:
            deviations.append("it says so itself")
        card = Scorecard(method, benchmark, deviations, machine, flights)
        missing = ({"name", "source_hash"} - method.keys()) | ({"version", "hash"} - benchmark.keys())
        if missing or not flights:
            raise KeyError(min(missing, default="flights"))
        if card.comparable and not _follows_protocol(card):
            deviations.append("its flights are not those of the protocol")
        is_whole = abs(card.score.value - content["score"]) <= 10**-DIGITS
    except (KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{path}: not a scorecard, or damaged ({type(error).__name__}: {error})") from error
    if not is_whole:
        raise InputError(
            f"{path}: its score is {content['score']}, but its flights give {card.score.value:.3f}"
        )
    return card


def _follows_protocol(card: Scorecard) -> bool:
    """Another version cannot be checked, but it is never ranked with this one."""
    protocol = read_protocol()
    frozen = [
        one["settings"] for name, one in protocol["flights"].items() if name.split("-")[0] in card.tracks
    ]
    is_same = sorted(frozen) == sorted(flight.hash for flight in card.flights)
    is_same &= card.benchmark["hash"] == content_hash(protocol)
    return is_same or card.benchmark["version"] != protocol["version"]


def read_protocol() -> dict[str, Any]:
    """Read the frozen protocol: its `version`, its `flights` by name, and the `simulator`'s probe."""
    return read_json(bundled("assets", "standard.json"))


def content_hash(content: Any) -> str:
    """Hash any `content` that JSON can hold, whatever the order of its keys."""
    return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]
