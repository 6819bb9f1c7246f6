"""The options and tuning parameters of `Navigator`, and the checks on them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from simharness.core.airframe import GRAVITY
from simharness.core.arrays import Array, as_positive
from simharness.core.errors import InputError
from simharness.core.mission import KeepOut, as_flight_bounds
from simharness.core.registry import unknown_name
from simharness.trajectory.request import JERK_PER_ACCELERATION, LEAST_JERK

CELL_M = 0.1
"""The side of a cell of observed space."""
MAX_START_CLEAR_M = 5.0


@dataclass(frozen=True, kw_only=True)
class Tuning:
    """The parameters that `Navigator(tuning={...})` replaces by name.

    Each name ends in its unit. A length in `clearances` is a multiple of the clearance, so it scales with the
    vehicle. A `share` is a fraction of 1. Every value must be positive.
    """

    # The safety check
    tolerance_share: float = 0.14
    """How far a safe trajectory may enter the clearance, as a share of the gap between the hull and the
    clearance. A noisy map may move by this much before it rejects a trajectory. The result is kept between 2
    mm and 2 cm.
    """
    rest_margin_clearances: float = 1 / 7
    """The margin beyond the clearance that the vehicle keeps wherever it stops, in clearances, so that a
    corridor fits around it when it leaves.
    """
    prediction_s: float = 1.5
    """How far ahead the motion of a dynamic obstacle is predicted, in seconds."""
    prediction_error_mps: float = 0.15
    """The rate at which a predicted obstacle is inflated, in metres for each second of prediction."""
    track_error_m: float = 0.2
    """The most that a dynamic obstacle is inflated for the uncertainty of its track, in metres."""
    tilt_acceleration_radps2: float = 100.0
    """The limit on angular acceleration in roll and pitch at hover thrust, in rad/s². The default vehicle can
    reach 177, and the rest is left for the tracking controller.
    """

    # The belief
    depth_error_m: float = 0.12
    """The amount by which two measurements of one nearby surface may differ, in metres."""
    depth_error_per_m: float = 0.012
    """How that difference grows with depth, in 1/m. This times the depth squared is added to `depth_error_m`,
    since a stereo camera's error grows in that way.
    """
    memory_s: float = 3.0
    """How long an observation stays fresh, in seconds. Space that was last in view longer ago is observed
    again before it is flown through.
    """
    memory_m: float = 20.0
    """For how many metres of flight an observation is trusted where the space is too steep to be observed
    again. After that the state estimate may have drifted, so the space is unknown once more.
    """
    lost_s: float = 4.0
    """For this many seconds after a dynamic obstacle has left the field of view, space that it could reach is
    flown through only while it is in view.
    """
    usable_field_share: float = 0.85
    """The share of the sensor's angle above and below the horizontal that is relied on. The edge of the field
    of view comes and goes as the vehicle tilts.
    """
    departure_reach_clearances: float = 9.0
    """How far from a start the sensor's blind space may be assumed to be free, in clearances."""

    # Health
    jump_m: float = 0.16
    """The smallest step in the estimated position that counts as a jump, in metres. The clearance margin
    absorbs smaller ones.
    """
    jump_rad: float = 0.15
    """The smallest step in the estimated yaw that counts as a jump, in radians."""
    state_age_s: float = 0.1
    """How old a state estimate may be, in seconds. A late estimate looks like a step along the velocity,
    which is not counted as a jump.
    """
    disagreement_share: float = 0.05
    """Two frames disagree if more than this share of one's rays end where the other saw free space."""
    disagreement_s: float = 0.3
    """The time between the two frames that are compared for disagreement, in seconds."""
    strikes_count: float = 1.9
    """The number of disagreements above which the vehicle stops with the reason `bad_frames`. The count
    decays with the time constant `memory_s`.
    """
    probe_rad: float = 0.2
    """The yaw by which the vehicle turns to tell a frozen camera from a scene that looks the same all along
    the route, in radians.
    """
    stall_s: float = 5.0
    """The longest that the background worker may spend on one frame or replan, in seconds. After that the
    reason is `stalled`.
    """

    # The route
    search_period_s: float = 0.4
    """The least time between searches for a route, in seconds, unless the route is blocked nearby: see
    `reaction_s`.
    """
    reaction_s: float = 0.9
    """A new route is sought at once if the old one is blocked within the stopping distance plus this many
    seconds of flight at full speed.
    """
    route_margin_s: float = 0.02
    """A route is first sought with a clearance margin of this many seconds times the vehicle's speed."""
    wall_extension_share: float = 0.3
    """How far past its mapped edge a wall is assumed to continue, as a share of the sensor's range."""
    hidden_clearances: float = 1.5
    """The radius of the unknown space that is treated as occupied once facing it has revealed nothing, in
    clearances.
    """
    place_clearances: float = 4.5
    """The radius within which positions count as one place, in clearances. One yaw scan is taken to reveal
    all that can be seen from a place.
    """
    back_off_m: float = 2.5
    """The distance from which an obstacle that blocked every route is observed again, in metres."""

    # The trajectory
    replan_period_s: float = 0.1
    """The least time between replans, in seconds."""
    renew_s: float = 0.4
    """The age at which a trajectory is replaced even if nothing has changed, in seconds."""
    braking_lead_s: float = 0.3
    """A trajectory is also replaced when its backup trajectory would begin within this many seconds. A new
    corridor follows the old trajectory for the same time.
    """
    horizon_s: float = 2.0
    """The planning horizon, in seconds. A trajectory is optimised for this long at full speed, and for the
    stop after it.
    """
    error_memory_s: float = 3.0
    """The time constant with which the peak tracking error is forgotten, in seconds. Corridors keep that
    error as a clearance margin.
    """
    latency_factor: float = 1.25
    """With a background worker, the delay before a new trajectory starts is at least this many times the
    slowest of the last five replans, up to 1 s.
    """
    emergency_jerk_factor: float = 2.0
    """The jerk limit of an evasive trajectory, as a multiple of that of an ordinary stop."""
    climb_mps: float = 1.0
    """The top speed of a take-off, in m/s."""
    sink_mps: float = 0.5
    """The top speed of a landing, in m/s."""

    # Looking, and giving up
    look_ahead_s: float = 0.75
    """The camera faces the first unknown point of the route, but none farther ahead than this many seconds of
    flight at full speed.
    """
    facing_rad: float = 0.15
    """The vehicle counts as facing a point when its heading is within this many radians of it."""
    patience_s: float = 5.0
    """How long the vehicle may stay in one place before it makes a yaw scan, in seconds. Near dynamic
    obstacles it waits three times as long.
    """
    attempts_count: float = 7
    """The number of yaw scans without progress after which the goal is given up. A detour counts as half a
    scan, and a failed search for a route as two.
    """


@dataclass(frozen=True, kw_only=True, eq=False)
class Config(Tuning):
    """The tuning parameters together with the options of `Navigator`, whose docstring describes them."""

    bounds: Array
    radius: float = 0.2
    clearance: float = 0.35
    v_max: float = 4.0
    a_max: float = 6.0
    a_emergency: float = 6.0
    thrust_max: float = math.inf
    tilt_rate_max: float = 10.0
    yaw_rate_max: float = 2.5
    unknown: str = "blocked"
    blank: str = "unknown"
    start_clear: float | None = None
    delay: float = 0.1
    frame_timeout: float = 1.0
    max_error: float = 1.0
    goal_tolerance: float = 0.25
    keep_out: KeepOut = field(default_factory=KeepOut)

    @property
    def hull_gap(self) -> float:
        """The gap between the hull and an obstacle that lies at the clearance, in metres."""
        return self.clearance - self.radius

    @property
    def tolerance(self) -> float:
        """The metres by which a safe trajectory may enter the clearance: the only threshold of safety."""
        return min(max(self.tolerance_share * self.hull_gap, 0.002), CELL_M / 5)

    @property
    def rest_margin(self) -> float:
        """The margin beyond the clearance that is kept wherever the vehicle stops, in metres."""
        return self.rest_margin_clearances * self.clearance

    @property
    def place_radius(self) -> float:
        """The radius within which positions count as one place, in metres."""
        return self.place_clearances * self.clearance

    @property
    def goal_shift(self) -> float:
        """How far a goal that is too near an obstacle or unknown space may be moved, in metres."""
        return min(0.8 * self.goal_tolerance, 2 * CELL_M)

    @property
    def reaction_distance(self) -> float:
        """The length of observed space that flight at full speed needs ahead of it, in metres."""
        return (self.renew_s + self.braking_lead_s) * self.v_max + self.stopping_distance(self.v_max)

    def jerk(self, acceleration: float) -> float:
        """Return the jerk limit, in m/s³, of a stop whose limit of `acceleration` is given in m/s².

        It is just under the optimiser's limit, since the optimiser must be able to take over from a stop.
        """
        return 0.94 * max(LEAST_JERK, JERK_PER_ACCELERATION * acceleration)

    def stopping_distance(self, speed: float) -> float:
        """Return the distance in metres that braking at `a_max` takes from `speed` m/s to rest."""
        return speed * (speed / (2 * self.a_max) + 0.75 * self.a_max / self.jerk(self.a_max))

    def depth_error(self, depths: Array) -> Array:
        """Return the metres by which returns from one surface may differ at each of `depths`, in metres."""
        return self.depth_error_m + self.depth_error_per_m * depths**2


def checked_config(arguments: Mapping[str, Any]) -> Config:
    """Check the `arguments` of `Navigator`, given by name, and return them as a `Config`.

    Raises:
        InputError: An argument is bad. The message names the first such one.
    """
    tuning, tunables = arguments["tuning"], [each.name for each in fields(Tuning)]
    options = {each.name: arguments[each.name] for each in fields(Config) if each.name not in tunables}
    if not isinstance(tuning, Mapping | None):
        raise InputError(f"tuning must be a dict of names and numbers, not {tuning!r:.80}")
    for name in set(tuning or ()) - set(tunables):
        raise unknown_name("key of tuning", str(name), tunables)
    for name, choices in {"unknown": ("blocked", "free"), "blank": ("unknown", "open")}.items():
        if options[name] not in choices:
            raise unknown_name(f"value of {name}", options[name], choices)
    given = {name: value for name, value in options.items() if value is not None or name not in _OPTIONAL}
    for name, value in (given := {**given, **(tuning or {})}).items():
        is_off = name in _MAY_BE_INFINITE and isinstance(value, float) and value == math.inf
        if name not in ("bounds", "unknown", "blank", "keep_out") and not is_off:
            given[name] = as_positive(value, name, or_zero=name in ("delay", "start_clear"))
    if given["clearance"] < given["radius"]:
        raise InputError(
            "clearance is from the vehicle's centre: "
            f"{given['clearance']:g} m is inside its radius, {given['radius']:g}"
        )
    given["a_emergency"] = max(given.get("a_emergency", 0), given["a_max"])
    level = math.hypot(GRAVITY, given["a_max"])
    if given.setdefault("thrust_max", GRAVITY + given["a_emergency"]) < level:
        raise InputError(f"thrust_max must be at least {level:.1f} m/s², which level flight at a_max takes")
    if "start_clear" in given:
        given["start_clear"] = min(given["start_clear"], MAX_START_CLEAR_M)
    given["bounds"] = as_flight_bounds(given["bounds"]).copy()
    given["keep_out"] = KeepOut(given["keep_out"])
    return Config(**given)


_OPTIONAL = "a_emergency", "thrust_max", "start_clear"
_MAY_BE_INFINITE = "frame_timeout", "max_error", "goal_tolerance", "thrust_max", "tilt_rate_max"
