"""Other ways to read a recording, and how well its frames agree under each."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import minimize, minimize_scalar
from scipy.spatial.transform import Rotation

from simharness.core.arrays import Array
from simharness.formats.recordings.agreement import Agreement
from simharness.formats.recordings.conventions import other_axes
from simharness.formats.recordings.options import CHOICES, RecordingOptions
from simharness.formats.recordings.sample import Sample

HARMLESS = 0.003
"""A difference between misfits that is too small to show in a map."""
ALIKE, CLEARLY = 1.5, 2.5
"""Ratios between misfits."""

_DEPTH_SCALES = (1.0, 100.0, 256.0, 500.0, 1000.0, 2000.0, 4000.0, 5000.0, 6553.5, 10000.0)
_SHIFTS = (-2, -1, 1, 2)
_OFFSETS_S = (-2, -1.4, -1, -0.7, -0.45, -0.25, -0.1, 0, 0.1, 0.25, 0.45, 0.7, 1, 1.4, 2)
_FEW_PROBES = 80
_TURNS = ("quaternion", "pose_direction", "pose_axes")
# A smaller fault than these cannot be told from drift.
_LEAST_SCALE, _LEAST_ZOOM, _LEAST_TURN_RAD = np.log(1.3), np.log(1.15), np.radians(15)

Changes = dict[str, Any]


class Trial(NamedTuple):
    """Changes to a recording's options, and how well its frames agree with them."""

    changes: Changes
    fit: Agreement


class Search:
    """A search for options under which a recording's frames agree better.

    Args:
        sample: The frames to compare.
        options: The options to start from.
        as_read: The frames' agreement under those options.
    """

    def __init__(self, sample: Sample, options: RecordingOptions, as_read: Agreement) -> None:
        self._sample, self._options, self._as_read = sample, options, as_read
        self._scale = options.depth_scale or sample.depth_scale
        self._trials: dict[str, Trial] = {}

    def conventions(self) -> list[Trial]:
        """Return the usual conventions that fit clearly better, best first.

        The simplest changes are tried first, and the search stops once one fits down to the sensor's noise.
        """
        for _ in self._rounds(self._alternatives()):
            if (better := self._better()) and self._is_perfect(better[0]):
                break
        return better

    def _rounds(self, values: dict[str, list[Any]]) -> Iterator[None]:
        yield from self._extend({}, values)
        turns = [[{}, *({key: value} for value in values.get(key, []))] for key in _TURNS]
        # Under a scale that is far off, frames hardly meet and no turn looks promising.
        scales = [{"depth_scale": scale} for scale in values.get("depth_scale", []) if scale in (1000, 5000)]
        for order, direction, axes, scale in product(*turns, [{}, *scales]):
            self._try(order | direction | axes | scale)
        yield
        for trial in self._ranked()[:2]:
            if trial.changes and trial.fit.misfit < self._as_read.misfit / ALIKE:
                yield from self._extend(trial.changes, values)

    def _is_perfect(self, trial: Trial) -> bool:
        return trial.fit.misfit < self._sample.noise(replace(self._options, **trial.changes)) + HARMLESS / 2

    def calibrations(self) -> list[Trial]:
        """Fit a depth scale, a focal length or a mounting, and return the trials that are clearly better."""
        self._trials = {}
        if (camera := self._sample.camera) is not None:
            (fx, _, cx), (_, fy, cy), _ = camera

            def scaled(log: float) -> Changes:
                return {"depth_scale": float(f"{self._scale * np.exp(log):.3g}")}

            def zoomed(log: float) -> Changes:
                return {"intrinsics": np.round([fx * np.exp(log), fy * np.exp(log), cx, cy], 1).tolist()}

            for changes, reach, least in ((scaled, 2.4, _LEAST_SCALE), (zoomed, 0.8, _LEAST_ZOOM)):
                if abs(log := self._lowest(changes, np.linspace(-reach, reach, 13).tolist(), 0.01)) > least:
                    self._try(changes(log))
                if better := self._better():
                    return better
        if self._options.mounting is None:
            self._fit_mounting()
        return self._better()

    def _fit_mounting(self) -> None:
        def mounted(turn: Array) -> Changes:
            return {"mounting": [0, 0, 0, *(Rotation.from_rotvec(turn).as_quat().round(3) + 0.0).tolist()]}

        def misfit(turn: Array) -> float:
            return self._misfit(mounted(turn))

        start = min(Rotation.create_group("O").as_rotvec(), key=misfit)
        simplex = np.vstack([start, start + 0.35 * np.eye(3)])
        turn = minimize(
            misfit, start, method="Nelder-Mead", options={"initial_simplex": simplex, "maxfev": 60}
        ).x
        if Rotation.from_rotvec(turn).magnitude() > _LEAST_TURN_RAD:
            self._try(mounted(turn))

    def _alternatives(self) -> dict[str, list[Any]]:
        frames, options = self._sample.frames, self._options
        values: dict[str, Any] = CHOICES | {"depth_scale": _DEPTH_SCALES, "pose_shift": (0, *_SHIFTS)}
        values["pose_axes"] = other_axes(frames) + ["calibrated"] * ("calibrated" in frames.keys)
        now = {key: getattr(options, key) or values[key][0] for key in values} | {"depth_scale": self._scale}
        return {
            key: [value for value in values[key] if value != now[key]] for key in values if key in frames.keys
        }

    def _extend(self, changes: Changes, values: dict[str, list[Any]]) -> Iterator[None]:
        def delayed(offset: float) -> Changes:
            return changes | {"time_offset": round(offset + (self._options.time_offset or 0), 3)}

        for key in sorted(values.keys() - changes.keys()):
            for value in values[key]:
                self._try(changes | {key: value})
        yield
        if (
            "time_offset" in self._sample.frames.keys
            and "time_offset" not in changes
            and _is_sensible(delayed(0))
        ):
            self._try(delayed(self._lowest(delayed, _OFFSETS_S, 2e-3)))
            yield

    def _lowest(self, changes: Callable[[float], Changes], grid: Sequence[float], tolerance: float) -> float:
        """The value with the least misfit: on the grid, then between its neighbours there."""
        at = int(np.argmin([self._misfit(changes(value)) for value in grid]))
        around = grid[max(at - 1, 0)], grid[min(at + 1, len(grid) - 1)]
        found = minimize_scalar(
            lambda x: self._misfit(changes(float(x))), bounds=around, options={"xatol": tolerance}
        )
        return float(found.x)

    def _misfit(self, changes: Changes) -> float:
        """Estimate the misfit quickly, from a few probes, for an optimiser to minimise."""
        fit = self._sample.agreement(replace(self._options, **changes), probes=_FEW_PROBES)
        return fit.misfit if self._is_supported(fit) else 1

    def _try(self, changes: Changes) -> None:
        if (key := str(sorted(changes.items()))) not in self._trials and _is_sensible(changes):
            self._trials[key] = Trial(changes, self._sample.agreement(replace(self._options, **changes)))

    def _ranked(self) -> list[Trial]:
        supported = [trial for trial in self._trials.values() if self._is_supported(trial.fit)]
        return sorted(supported, key=lambda trial: trial.fit.misfit)

    def _better(self) -> list[Trial]:
        limit = self._as_read.misfit / CLEARLY
        return [trial for trial in self._ranked()[:10] if trial.fit.misfit < limit and self._explains(trial)]

    def _is_supported(self, fit: Agreement) -> bool:
        """Return whether enough overlap is left. A trial must not win by leaving only the floor in common."""
        return fit.support > max(0.1, 0.9 * self._as_read.support)

    def _explains(self, trial: Trial) -> bool:
        """Return whether a trial accounts for the motion.

        Frames from a sensor at rest would fit any change that hides the drift of its poses.
        """
        options = replace(self._options, **trial.changes)
        if trial.changes.get("cloud_frame") == "world":
            return self._sample.ray_spread(options) < self._sample.ray_spread(self._options)
        idle = self._sample.agreement(
            options, _turned_only if trial.changes.keys() & {"depth_scale", "pose_units"} else unmoved
        )
        return is_worse(idle.misfit, trial.fit.misfit)


def _is_sensible(changes: Changes) -> bool:
    """Return False if two changes undo each other, or one has no effect on points in the world frame."""
    keys = changes.keys()
    if changes.get("cloud_frame") == "world":
        return keys <= {"cloud_frame", "pose_direction", "quaternion"}
    return not (keys >= {"depth_scale", "pose_units"} or keys >= {"pose_shift", "time_offset"})


def is_worse(misfit: float, other: float) -> bool:
    """Return whether `misfit` exceeds the misfit `other` by more than chance would."""
    return misfit > ALIKE * other + HARMLESS / 10


def unmoved(pose: Array) -> Array:
    """Return the identity in place of any `pose`, as if the sensor had stood still."""
    return np.eye(4)


def _turned_only(pose: Array) -> Array:
    return pose * [1, 1, 1, 0]
