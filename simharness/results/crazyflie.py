"""A run's trajectory as a Crazyflie can hold it, verified again after the refit."""

from pathlib import Path

import numpy as np

from simharness.core.errors import InputError
from simharness.formats.exports.trajectories import write_polynomials, yaw_polynomials
from simharness.results.folder import Run
from simharness.trajectory import Trajectory
from simharness.trajectory.piecewise import TERMS, with_knots
from simharness.trajectory.refit import refitted, without_instants
from simharness.trajectory.verify import peaks

MOST_PIECES = 31  # its 4,096 bytes, at 132 a piece
TOLERANCE_M = 0.05
OVER_LIMITS = 1.05  # of the limit, or of the original's peak where that is higher


def export_crazyflie(path: Path, run: Run, tolerance_m: float = TOLERANCE_M) -> list[str]:
    """Write Crazyswarm's CSV, and return notes for the user.

    Raises InputError if 31 pieces cannot keep within `tolerance_m` of the trajectory, or keep to its limits.
    """
    flight = without_instants(Trajectory(run.details["coefficients"], run.details["durations"]))
    fitted = refitted(flight, MOST_PIECES)
    held = Trajectory(fitted.coefficients.astype(np.float32), fitted.durations)  # as the firmware has it
    error, (_, speed, acceleration) = _peaks(_difference(held, flight))[0], _peaks(held)
    limits = [run.setting(key, np.inf) for key in ("limits.v_max", "limits.a_max")]
    found = (
        f"within {1e3 * error:.2f} mm of the trajectory, at up to {speed:.2f} m/s and {acceleration:.2f} m/s²"
    )
    room = run.metrics.get("plan/min_clearance_m", np.inf) - error - run.setting("vehicle.radius", 0.0)
    faults = {
        f"--tolerance is {tolerance_m:g} m": error > tolerance_m,
        "that passes its limits": (
            [speed, acceleration] > OVER_LIMITS * np.maximum(limits, _peaks(flight)[1:])
        ).any(),
        "it could then touch an obstacle": room <= 0 < room + error,
    }
    for fault in filter(faults.get, faults):
        raise InputError(
            f"{path}: a Crazyflie holds {MOST_PIECES} pieces in single precision. Those stay {found}, "
            f"and {fault}. Fly a shorter route near the origin, or export every piece with --layout xyz"
        )
    yaw = run.details["yaw"][: len(run.flight)]
    times = run.flight[: len(yaw), 0]
    turning = yaw_polynomials(times, yaw, fitted.durations)
    write_polynomials(path, np.dstack([fitted.coefficients, turning]), fitted.durations)
    off = np.abs(Trajectory(turning[..., None], fitted.durations)(times)[:, 0] - np.unwrap(yaw)).max(
        initial=0
    )
    notes = [f"{len(fitted.durations)} pieces, {found}", f"yaw within {np.degrees(off):.1f}°"]
    return notes + [f"the hull stays {room:.2f} m or more from the world"] * bool(0 < room < np.inf)


def _difference(first: Trajectory, second: Trajectory) -> Trajectory:
    one, other = (
        with_knots(first, np.cumsum(second.durations)),
        with_knots(second, np.cumsum(first.durations)),
    )
    return Trajectory(one.coefficients - other.coefficients, one.durations)


def _peaks(flight: Trajectory) -> np.ndarray:
    """Bounds, at every instant, on its distance from the origin, its speed and its acceleration."""
    flight = without_instants(flight)
    in_unit_time = flight.coefficients * (flight.durations[:, None] ** np.arange(TERMS))[..., None]
    return np.asarray(peaks(in_unit_time, flight.durations, np.zeros(flight.dim))[:, :3].max(axis=0))
