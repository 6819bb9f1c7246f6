"""Whether a recording's frames agree under its poses, and if not, which convention would make them.

Noise and drift can leave gaps as large as a wrong convention does, so size alone cannot tell them apart. A
wrong convention shows in that another fits far better, and about as well as a frame fits itself.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.formats.recordings.agreement import Agreement
from simharness.formats.recordings.conventions import in_words, other_axes
from simharness.formats.recordings.options import CHOICES, RecordingOptions
from simharness.formats.recordings.sample import Sample, steps_between

_DEPTH_SCALES = (1.0, 100.0, 256.0, 500.0, 1000.0, 2000.0, 4000.0, 5000.0, 6553.5, 10000.0)
_SHIFTS = (-2, -1, 1, 2)
_OFFSETS_S = (-2, -1.4, -1, -0.7, -0.45, -0.25, -0.1, 0, 0.1, 0.25, 0.45, 0.7, 1, 1.4, 2)
_ROTATIONS = ("quaternion", "pose_direction", "pose_axes")

# A misfit is a share of range.
_HARMLESS, _TIGHT, _LOOSE = 0.003, 0.004, 0.015  # above the frames' own noise
_CLEARLY, _ALIKE = 2.5, 1.5  # ratios of two misfits
_GROSS = 0.3  # share of points in conflict
_SKIP = "To map it as it is, set env.check=false"

Changes = dict[str, Any]


class Verdict(NamedTuple):
    options: RecordingOptions
    gap_m: float | None
    """None if the frames do not overlap."""
    notes: list[str]


class _Trial(NamedTuple):
    changes: Changes
    fit: Agreement


def check(sample: Sample, options: RecordingOptions, settled: set[str]) -> Verdict:
    """`settled` names the conventions that the user or the files state. Raises if the map would be wrong."""
    as_read = sample.agreement(options)
    verdict = Verdict(options, as_read.gap_m if as_read.overlap else None, [])
    if not sample.pairs or not sample.frames.keys:
        return verdict
    noise = sample.noise(options)
    if as_read.misfit < noise + _HARMLESS and as_read.overlap > 0.2:
        return verdict
    found = (
        f"its frames disagree by {as_read.gap_m:.2g} m" if as_read.overlap else "its frames do not overlap"
    )
    better = [] if options.stationary else _Search(sample, options, as_read).better()
    if fitting := [trial for trial in better if _is_tight(sample, options, trial)]:
        best, *rivals = _simplest(fitting, settled)
        if rivals or settled & best.changes.keys():
            causes = ", or if ".join(in_words(trial.changes) for trial in (best, *rivals[:2]))
            why = "set the one that holds" if rivals else "that is not what was stated: set it if it holds"
            raise InputError(
                f"{found} as read, but agree to {best.fit.gap_m:.2g} m if {causes}; {why}. {_SKIP}"
            )
        note = f"{found} as read, and agree to {best.fit.gap_m:.2g} m given that {in_words(best.changes)}"
        return Verdict(replace(options, **best.changes), best.fit.gap_m, [f"{note}: reading it so"])
    if not as_read.overlap:
        return verdict._replace(notes=[f"{found}, so its poses are not checked"] if noise < np.inf else [])
    if as_read.misfit < noise + _LOOSE:
        return verdict
    if options.stationary:
        return verdict._replace(notes=[f"warning: {found}: did the sensor move? See env.stationary"])
    # Frames that stay the same while their poses wander come from a sensor at rest.
    if sample.agreement(options, _unmoved).misfit < noise + _TIGHT and options.cloud_frame != "world":
        return verdict._replace(notes=[f"warning: {found}, and agree with env.stationary=true"])
    cause = _likely_cause(sample, better)
    if as_read.conflict > _GROSS and as_read.overlap > 0.2:
        raise InputError(f"{found} under its poses, and no usual convention mends that. {cause}. {_SKIP}")
    return verdict._replace(notes=[f"warning: {found}, which blurs the map. If that is not drift: {cause}"])


class _Search:
    """Tries each usual convention, and then a second on top of the most promising."""

    def __init__(self, sample: Sample, options: RecordingOptions, as_read: Agreement) -> None:
        self._sample, self._options, self._as_read = sample, options, as_read
        self._trials: dict[frozenset[Any], _Trial] = {}

    def better(self) -> list[_Trial]:
        """Those that fit clearly better than the recording as read, best first."""
        values = self._alternatives()
        turns = [[{}, *({key: value} for value in values.get(key, []))] for key in _ROTATIONS]
        for order, direction, axes in product(*turns):
            self._try(order | direction | axes)
        self._extend({}, values)
        for trial in self._ranked()[:2]:
            if trial.changes and trial.fit.misfit < self._as_read.misfit:
                self._extend(trial.changes, values)
        limit = self._as_read.misfit / _CLEARLY
        return [trial for trial in self._ranked()[:8] if trial.fit.misfit < limit and self._explains(trial)]

    def _alternatives(self) -> dict[str, list[Any]]:
        frames, options = self._sample.frames, self._options
        values: dict[str, Any] = CHOICES | {"depth_scale": _DEPTH_SCALES, "pose_shift": _SHIFTS}
        values["pose_axes"] = other_axes(frames) + ["calibrated"] * ("calibrated" in frames.keys)
        now = {key: getattr(options, key) or values[key][0] for key in CHOICES}
        now |= {
            "depth_scale": options.depth_scale or self._sample.depth_scale,
            "pose_shift": options.pose_shift,
        }
        return {
            key: [value for value in values[key] if value != now[key]] for key in values if key in frames.keys
        }

    def _extend(self, changes: Changes, values: dict[str, list[Any]]) -> None:
        for key in sorted(values.keys() - changes.keys()):
            for value in values[key]:
                self._try(changes | {key: value})
        if "time_offset" in self._sample.frames.keys and "time_offset" not in changes:
            self._try_offsets(changes)

    def _try_offsets(self, changes: Changes) -> None:
        def trial(offset: float) -> Changes:
            return changes | {"time_offset": round(float(offset + (self._options.time_offset or 0)), 3)}

        def misfit(offset: float) -> float:
            fit = self._sample.agreement(replace(self._options, **trial(offset)))
            return min(fit.misfit, 1) if self._is_supported(fit) else 1

        if _is_sensible(trial(0)):
            at = int(np.argmin([misfit(offset) for offset in _OFFSETS_S]))
            around = _OFFSETS_S[max(at - 1, 0)], _OFFSETS_S[min(at + 1, len(_OFFSETS_S) - 1)]
            self._try(trial(minimize_scalar(misfit, bounds=around, options={"xatol": 2e-3}).x))

    def _try(self, changes: Changes) -> None:
        if (key := frozenset(changes.items())) not in self._trials and _is_sensible(changes):
            self._trials[key] = _Trial(changes, self._sample.agreement(replace(self._options, **changes)))

    def _ranked(self) -> list[_Trial]:
        supported = [trial for trial in self._trials.values() if self._is_supported(trial.fit)]
        return sorted(supported, key=lambda trial: trial.fit.misfit)

    def _is_supported(self, fit: Agreement) -> bool:
        """A convention must not win by parting the frames until only the floor is left in common."""
        return fit.support > max(0.1, 0.9 * self._as_read.support)

    def _explains(self, trial: _Trial) -> bool:
        """Whether it accounts for the motion. Frames from a sensor at rest fit whatever hides its drift."""
        options = replace(self._options, **trial.changes)
        if trial.changes.get("cloud_frame") == "world":
            poses = np.array([pose for _, pose in self._sample.placed(options).values()])
            return bool(steps_between(poses[0], poses).max() > 2)
        rescales = trial.changes.keys() & {"depth_scale", "pose_units"}
        idle = self._sample.agreement(options, _turned_only if rescales else _unmoved)
        return idle.misfit > _ALIKE * trial.fit.misfit + _HARMLESS


def _is_sensible(changes: Changes) -> bool:
    """Not two changes that undo each other, nor one that points in the world frame would not notice."""
    keys = changes.keys()
    if changes.get("cloud_frame") == "world":
        return keys <= {"cloud_frame", "pose_direction"}
    return not (keys >= {"depth_scale", "pose_units"} or keys >= {"pose_shift", "time_offset"})


def _is_tight(sample: Sample, options: RecordingOptions, trial: _Trial) -> bool:
    changed = replace(options, **trial.changes)
    if "depth_scale" in trial.changes:  # a usual scale that is only near the true one is not it
        for factor in (0.88, 1.12):
            nearby = replace(changed, depth_scale=factor * trial.changes["depth_scale"])
            if sample.agreement(nearby).misfit < trial.fit.misfit:
                return False
    return trial.fit.misfit < sample.noise(changed) + _LOOSE / 2


def _simplest(fitting: list[_Trial], settled: set[str]) -> list[_Trial]:
    """Of those that fit about as well as the best, the ones that assume least."""
    alike = [trial for trial in fitting if trial.fit.misfit < _ALIKE * fitting[0].fit.misfit + _HARMLESS / 3]

    def cost(trial: _Trial) -> tuple[int, int, bool]:
        return len(settled & trial.changes.keys()), len(trial.changes), "time_offset" in trial.changes

    return [trial for trial in alike if cost(trial) == min(map(cost, alike))]


def _likely_cause(sample: Sample, better: list[_Trial]) -> str:
    keys = ", ".join(f"env.{key}" for key in _suspects(sample))
    nearest = f"They come closest if {in_words(better[0].changes)}. " if better else ""
    return f"{nearest}Check that the poses are this sensor's, and see {keys}"


def _suspects(sample: Sample) -> Iterator[str]:
    yield "mounting"
    if "depth_scale" in sample.frames.keys:
        yield from ("intrinsics", "depth_scale")
    yield "time_offset" if "time_offset" in sample.frames.keys else "pose_shift"


def _unmoved(pose: Array) -> Array:
    return np.eye(4)


def _turned_only(pose: Array) -> Array:
    return pose * [1, 1, 1, 0]
