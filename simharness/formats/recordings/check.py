"""Whether a recording's frames agree under its poses, and if not, which convention would make them.

Noise and drift can leave gaps as large as a wrong convention does, so size alone cannot tell them apart. A
wrong convention shows in that another fits far better, and about as well as a frame fits itself.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from simharness.core.errors import InputError
from simharness.formats.recordings.agreement import Agreement
from simharness.formats.recordings.conventions import in_words
from simharness.formats.recordings.options import RecordingOptions
from simharness.formats.recordings.sample import Sample, steps_between
from simharness.formats.recordings.search import ALIKE, CLEARLY, HARMLESS, Search, Trial, is_worse, unmoved

_TIGHT, _LOOSE = 0.0075, 0.015  # misfits above the frames' own noise
_GROSS = 0.4  # share of points in conflict: poses that jitter by 10 cm and 2° stay below it
_ENOUGH_OVERLAP = 0.2
_STEPS_OF_DRIFT = 8


class Verdict(NamedTuple):
    """The result of `check`: the options to read with, the median gap, and notes for the user."""

    options: RecordingOptions
    gap_m: float | None
    """The median gap between frames in metres, or None if they have too little in common."""
    notes: list[str]


def check(sample: Sample, options: RecordingOptions, settled: set[str]) -> Verdict:
    """Compare a recording's frames, and correct its conventions if one choice clearly fits better.

    Args:
        sample: The frames to compare.
        options: How the recording is read so far.
        settled: The conventions that the user or the files state, which are never changed.

    Raises:
        InputError: If the map would be wrong: several corrections fit, the one that fits contradicts
            `settled` or is only an estimate, or the frames conflict grossly.
    """
    as_read = sample.agreement(options)
    verdict = Verdict(options, as_read.gap_m if as_read.overlap else None, [])
    if not sample.pairs or not sample.frames.keys:
        return verdict
    noise = sample.noise(options)
    if as_read.misfit < noise + HARMLESS and as_read.overlap > _ENOUGH_OVERLAP:
        return verdict
    fault = f"disagree by {as_read.gap_m:.2g} m" if as_read.overlap else "have too little in common"
    search = Search(sample, options, as_read)
    better = [] if options.stationary else search.conventions()
    if better and _is_tight(sample, options, better[0], as_read):
        return _corrected(options, _simplest(better, settled), settled, fault)
    if not as_read.overlap:
        return verdict._replace(notes=[f"its frames {fault} to check its poses"])
    if as_read.misfit < noise + _LOOSE:
        return verdict
    if options.stationary:
        return verdict._replace(notes=[f"warning: its frames {fault}: did the sensor really stand still?"])
    return verdict._replace(notes=[_unexplained(sample, options, search, as_read, better)])


def _corrected(options: RecordingOptions, trials: list[Trial], settled: set[str], fault: str) -> Verdict:
    best, agree = trials[0], f"its frames {fault} as read, but agree to {_shown(trials[0].fit)}"
    if len(trials) == 1 and not settled & best.changes.keys():
        return Verdict(
            replace(options, **best.changes),
            best.fit.gap_m,
            [f"{agree} given that {in_words(best.changes)}, so it is read that way"],
        )
    causes = ", or if ".join(in_words(trial.changes) for trial in trials[:3])
    advice = (
        "set the one that holds" if len(trials) > 1 else "that is not what was stated, so set it if it holds"
    )
    raise _refusal(f"{agree} if {causes}; {advice}")


def _unexplained(
    sample: Sample, options: RecordingOptions, search: Search, as_read: Agreement, better: list[Trial]
) -> str:
    """The warning for frames that disagree as drift might make them. Raises if drift cannot be the cause."""
    fault = f"its frames disagree by {_shown(as_read)}"
    is_gross = as_read.conflict > _GROSS and as_read.overlap > _ENOUGH_OVERLAP
    # Frames that stay the same while their poses wander come from a sensor at rest.
    if options.cloud_frame != "world" and not is_worse(
        sample.agreement(options, unmoved).misfit, sample.noise(options)
    ):
        poses = np.array([pose for _, pose in sample.placed(options).values()])
        if "cloud_frame" in sample.frames.keys and steps_between(poses[0], poses).max() > _STEPS_OF_DRIFT:
            raise _refusal(
                f"{fault}, and agree if left unmoved: set env.cloud_frame=world if they are in the world "
                "frame, or env.stationary=true"
            )
        return f"warning: {fault}, and agree with env.stationary=true"
    for trial in search.calibrations():
        if _is_tight(sample, options, trial, as_read):
            raise _refusal(
                f"{fault} as read, but agree to {_shown(trial.fit)} if {in_words(trial.changes)}. "
                "That is an estimate: set the true value"
            )
    keys = ["mounting", *(("intrinsics", "depth_scale") if sample.camera is not None else ())]
    keys.append("time_offset" if "time_offset" in sample.frames.keys else "pose_shift")
    advice = f"check that the poses are this sensor's, and see {', '.join(f'env.{key}' for key in keys)}"
    if better:
        advice += f". They come closest if {in_words(_simplest(better, set())[0].changes)}"
    if is_gross:
        raise _refusal(f"{fault} under its poses, and no usual convention mends that: {advice}")
    return f"warning: {fault}, which blurs the map. Unless that is drift or moving things, {advice}"


def _is_tight(sample: Sample, options: RecordingOptions, trial: Trial, as_read: Agreement) -> bool:
    changed = replace(options, **trial.changes)
    if "depth_scale" in trial.changes:  # a usual scale that is only near the true one is not it
        for factor in (0.88, 1.12):
            nearby = replace(changed, depth_scale=factor * trial.changes["depth_scale"])
            if sample.agreement(nearby).misfit < trial.fit.misfit:
                return False
    is_far_better = as_read.overlap and as_read.misfit > ALIKE * CLEARLY * trial.fit.misfit
    return trial.fit.misfit < sample.noise(changed) + (_LOOSE if is_far_better else _TIGHT)


def _simplest(trials: list[Trial], settled: set[str]) -> list[Trial]:
    """Of the trials that fit about as well as the first, return those that assume least."""
    alike = [trial for trial in trials if not is_worse(trial.fit.misfit, trials[0].fit.misfit + HARMLESS / 6)]

    def cost(trial: Trial) -> tuple[int, int, bool]:
        return len(settled & trial.changes.keys()), len(trial.changes), "time_offset" in trial.changes

    return [trial for trial in alike if cost(trial) == min(map(cost, alike))]


def _shown(fit: Agreement) -> str:
    return f"{max(fit.gap_m, 0.001):.2g} m"


def _refusal(reason: str) -> InputError:
    return InputError(f"{reason}. To map it as it is, set env.check=false")
