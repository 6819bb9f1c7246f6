"""A run's flight in the forms that autopilots take: a waypoint mission, and a Crazyflie's polynomials."""

from pathlib import Path

import numpy as np

from simharness.core.errors import InputError
from simharness.core.mission import KeepOut
from simharness.formats.exports.missions import Origin, Stop, straight_legs, write_plan
from simharness.formats.exports.trajectories import write_polynomials, yaw_polynomials
from simharness.results.folder import Run
from simharness.trajectory import Trajectory
from simharness.trajectory.piecewise import TERMS, with_knots
from simharness.trajectory.refit import refitted, without_instants
from simharness.trajectory.verify import peaks

STANDING_M = 0.07  # with its hull this near to a surface, the vehicle counts as standing on it
MAX_COORDINATE_M = 20_000.0

MOST_PIECES = 31  # a Crazyflie has 4,096 bytes for a trajectory, and a piece takes 132
TOLERANCE_M = 0.05
OVER_LIMITS = 1.05  # the refit may reach this multiple of a limit, or of the original's peak if higher


def export_mission(path: Path, run: Run, origin: Origin) -> list[str]:
    """Write a QGroundControl mission whose straight legs follow the true flight within its true clearance.

    Args:
        path: The `.plan` file to write.
        run: A run whose flight succeeded.
        origin: Where the world frame lies on the Earth.

    Returns:
        Notes for the user.

    Raises:
        InputError: If the flight did not succeed or lies over 20 km from the world's origin, or if it starts
            in the air and goes down to z = 0, so that the height of its home is not known.
    """
    flown, gaps = run.flight[:, 1:4], run.details["clearance"]
    if run.status != "success" or len(flown) < 2 or len(gaps) != len(flown):
        raise InputError(f"{run.folder}: a mission is made of a flight that succeeded, and this is none")
    if np.abs(flown).max() > MAX_COORDINATE_M:
        raise InputError(
            f"{run.folder}: the flight is over {MAX_COORDINATE_M / 1000:g} km from the world's origin"
        )
    clearance, radius = run.setting("limits.clearance", 0.35), run.setting("vehicle.radius", 0.2)
    takes_off, lands = (gaps[[0, -1]] < radius + STANDING_M).tolist()
    home_z = flown[0, 2] - gaps[0] if takes_off else 0.0
    margin = np.minimum(gaps, KeepOut.of_rows(run.details["keep_out"]).distance(flown)) - clearance
    aloft = np.flatnonzero(margin >= 0)
    first, last = (
        aloft[0] if takes_off and len(aloft) else 0,
        aloft[-1] if lands and len(aloft) else len(flown) - 1,
    )
    stops = {
        int(np.clip(np.searchsorted(run.flight[:, 0], left), first, last)) - first: Stop(
            dwell, None if np.isnan(yaw) else yaw
        )
        for left, dwell, yaw in run.details["stops"].tolist()
    }
    flown, margin = flown[first : last + 1], margin[first : last + 1]
    if flown[:, 2].min() <= home_z and not takes_off:
        raise InputError(
            f"{run.folder}: the flight starts in the air and goes below z = 0, so its home is not known"
        )
    rows = straight_legs(flown, margin, list(stops))
    at_corners = {rows.index(row): stop for row, stop in stops.items()}
    write_plan(path, flown[rows], at_corners, origin, float(home_z), run.setting("limits.v_max", 4.0), lands)
    notes = [f"{len(rows)} waypoints"]
    notes += ["it takes off from z = 0 under the start, through space that was not flown"] * (not takes_off)
    if margin.min() < 0:
        notes.append(
            f"the flight itself came {-margin.min():.2f} m inside the clearance, and so do the legs there"
        )
    return notes


def export_crazyflie(path: Path, run: Run, tolerance_m: float = TOLERANCE_M) -> list[str]:
    """Refit a run's trajectory to the 31 pieces that a Crazyflie holds, verify it again, and write it.

    Args:
        path: The CSV file to write, in Crazyswarm's layout.
        run: A run that stored its trajectory.
        tolerance_m: How far the refit may be from the trajectory, in metres.

    Returns:
        Notes for the user.

    Raises:
        InputError: If the refit is beyond the tolerance, passes the limits on speed or acceleration, or could
            touch an obstacle.
    """
    flight = without_instants(Trajectory(run.details["coefficients"], run.details["durations"]))
    fitted = refitted(flight, MOST_PIECES)
    held = Trajectory(fitted.coefficients.astype(np.float32), fitted.durations)  # as the firmware has it
    error, (_, speed, acceleration) = _peaks(_difference(held, flight))[0], _peaks(held)
    limits = [run.setting(key, np.inf) for key in ("limits.v_max", "limits.a_max")]
    found = (
        f"within {1e3 * error:.2f} mm of the trajectory, at up to {speed:.2f} m/s and {acceleration:.2f} m/s²"
    )
    margin = run.metrics.get("plan/min_clearance_m", np.inf) - error - run.setting("vehicle.radius", 0.0)
    faults = {
        f"--tolerance is {tolerance_m:g} m": error > tolerance_m,
        "that passes its limits": (
            [speed, acceleration] > OVER_LIMITS * np.maximum(limits, _peaks(flight)[1:])
        ).any(),
        "it could then touch an obstacle": margin <= 0 < margin + error,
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
    return notes + [f"the hull stays {margin:.2f} m or more from the world"] * bool(0 < margin < np.inf)


def _difference(first: Trajectory, second: Trajectory) -> Trajectory:
    one, other = (
        with_knots(first, np.cumsum(second.durations)),
        with_knots(second, np.cumsum(first.durations)),
    )
    return Trajectory(one.coefficients - other.coefficients, one.durations)


def _peaks(flight: Trajectory) -> np.ndarray:
    """Bound the distance from the origin, the speed and the acceleration, over every instant."""
    flight = without_instants(flight)
    in_unit_time = flight.coefficients * (flight.durations[:, None] ** np.arange(TERMS))[..., None]
    return np.asarray(peaks(in_unit_time, flight.durations, np.zeros(flight.dim))[:, :3].max(axis=0))
