"""The vehicle as a rigid body in PyBullet, and its contact with the world's mesh and movers."""

import importlib
import math
import os
import weakref
from functools import cache
from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.core.jit import kernel
from simharness.core.state import POSITION, QUATERNION, RATES, VELOCITY, pose_of
from simharness.core.vectors import Vector, axes_at, to_body
from simharness.mappers.truth.queries import fill_offsets
from simharness.mappers.truth.tree import Tree
from simharness.sim.config import CONTROL_HZ, GRAVITY, VehicleConfig
from simharness.sim.free_flight import FREE_RADIUS, Body, step_free_flight, substeps
from simharness.sim.pieces import Pieces
from simharness.sim.vehicle import URDF, load_airframe, rotor_loads
from simharness.worlds.movers import gaps

PAD_M, TOUCHDOWN_MPS, LEVEL = 1.0, 0.75, 0.9  # near a pad, slow contact with level ground is no collision
LOAD_MARGIN_M = 0.1  # the mesh is loaded this far beyond a step's travel, to allow for acceleration
TOUCHABLE_M = 1.5  # PyBullet is told of movers this near, which is more than a control step can cover
NEAR_M, NEAR_RADII = 0.02, 0.1  # their sum is wider than the gaps at which PyBullet begins to track a contact


@cache
def import_pybullet() -> Any:
    """Import PyBullet without the build banner that its C code prints."""
    stderr = os.dup(2)
    try:
        with open(os.devnull, "wb") as nowhere:
            os.dup2(nowhere.fileno(), 2)
            return importlib.import_module("pybullet")
    finally:
        os.dup2(stderr, 2)
        os.close(stderr)


class Physics:
    """The vehicle and a mesh in one PyBullet client. Its `state` is in world coordinates.

    Args:
        vertices: The mesh's vertices, (V, 3) in metres.
        faces: Its triangles, (F, 3).
        vehicle: The quadrotor.
        origin: The point of the world that is PyBullet's origin, (3,).
        body_drag: The quadratic drag, in 1/m.
        tree: The mesh's bounding volume hierarchy. With it, `step_free_flight` takes the steps in which
            nothing can be touched, until `require_pybullet` is called.
    """

    def __init__(
        self,
        vertices: Array,
        faces: Array,
        vehicle: VehicleConfig,
        origin: Array,
        body_drag: float = 0.0,
        tree: Tree | None = None,
    ) -> None:
        self.airframe, self._radius = load_airframe(vehicle), vehicle.radius
        self._arguments = vertices, faces, vehicle, origin, body_drag, tree
        self._origin, self._tree = np.array(origin, float), None if tree is None else tree.context()
        self.state, self.thrusts, self.collided = np.zeros(13), np.zeros(4), False
        self.body = Body(self.airframe, float(body_drag), self._radius, self.state, self.thrusts, np.zeros(5))
        """It shares `state` and `thrusts`, which change in place."""
        self._may_skip_pybullet = tree is not None
        self._in_bullet = np.full(13, np.nan)  # the state after its last step
        self._capsules, self._mover_speed, self.solid_movers = np.empty((0, 5)), 0.0, True
        self._movers: dict[int, int] = {}  # the bodies of those that are near
        self._capsule_shapes: dict[tuple[float, float], int] = {}
        self.pads = np.empty((0, 3))
        """Where the vehicle may take off or land."""
        self._bullet = import_pybullet()
        self._client = self._bullet.connect(self._bullet.DIRECT)
        self.close = weakref.finalize(self, self._bullet.disconnect, self._client)
        self._bullet.setGravity(0, 0, -GRAVITY, self._client)
        self._body = self._load_vehicle()
        self._pieces = Pieces(vertices, faces, self._origin, self._bullet, self._client)

    def __reduce__(self) -> tuple[type, tuple, dict]:
        """A copy gets a client of its own."""
        kept = "state", "thrusts", "body", "collided", "pads", "_mover_speed", "_may_skip_pybullet"
        return Physics, self._arguments, {name: vars(self)[name] for name in kept}

    def reset(self, state: Array, capsules: Array | None = None, mover_speed: float = 0.0) -> None:
        """Place the vehicle with its rotors at hover thrust, and set `collided` if it touches anything.

        Args:
            state: Position, quaternion, world velocity and body rates, (13,).
            capsules: The dynamic obstacles, as (M, 5) rows of centre, radius and axis length.
            mover_speed: A speed that none of them ever exceeds, in m/s.
        """
        self.state[:], self.thrusts[:] = state, self.airframe.mass * GRAVITY / 4
        self._capsules, self._mover_speed = np.empty((0, 5)) if capsules is None else capsules, mover_speed
        self._in_bullet[:], self.collided = np.nan, False
        while self._movers:  # the next episode's have other sizes
            self._bullet.removeBody(self._movers.popitem()[1], self._client)
        if self._measure_free_ball() > 0:
            return
        self._update_bullet()
        self.collided = any(
            not self._is_touchdown(contact, state)
            for piece in (*self._pieces.bodies.values(), *self._movers.values())
            for contact in self._bullet.getClosestPoints(self._body, piece, 0.0, physicsClientId=self._client)
        )

    def require_pybullet(self) -> None:
        """Give PyBullet every step from now on."""
        self._may_skip_pybullet, self.body.free_ball[FREE_RADIUS] = False, 0.0

    def place_movers(self, capsules: Array) -> None:
        """Set the dynamic obstacles' `capsules`, (M, 5), for the next step. Contact does not move them."""
        self._capsules = capsules

    def step(self, commands: Array, wind: Array) -> None:
        """Hold the thrust `commands`, (4,) in N, for one control step in a `wind`, (3,) in m/s.

        After a collision, `collided` stays set until `reset`.
        """
        if self._measure_free_ball() > 0 and step_free_flight(self.body, commands, wind):
            return
        self.body.free_ball[FREE_RADIUS] = 0.0
        self._update_bullet()
        count = substeps(self.state, self._radius)
        seconds = 1 / (CONTROL_HZ * count)
        self._bullet.setTimeStep(seconds, self._client)
        for _ in range(count):
            loads = rotor_loads(
                self.airframe, self.body.drag, self.state, wind, commands, self.thrusts, seconds
            )
            self._integrate(*loads)

    def _measure_free_ball(self) -> float:
        """Centre the body's free ball on the vehicle. Returns how far that can move with no contact."""
        if self._tree is None or not self._may_skip_pybullet:
            return 0.0
        position, offsets = self.state[:QUATERNION], np.empty((1, 3))
        fill_offsets(self._tree.ctypes.data, position[None], offsets)
        nearest = math.hypot(*offsets[0].tolist())
        if len(self._capsules):
            nearest = min(nearest, gaps(position, self._capsules).min())
        radius = nearest - (1 + NEAR_RADII) * self._radius - NEAR_M
        self.body.free_ball[:] = *position.tolist(), radius, self._mover_speed / CONTROL_HZ
        return radius

    def _update_bullet(self) -> None:
        """Give PyBullet the vehicle's state, if that changed in free flight, and the obstacles around it."""
        state, bullet, client = self.state, self._bullet, self._client
        if state.tolist() != self._in_bullet.tolist():
            position, spin = state[:QUATERNION] - self._origin, pose_of(state)[:3, :3] @ state[RATES:]
            bullet.resetBasePositionAndOrientation(self._body, position, state[QUATERNION:VELOCITY], client)
            bullet.resetBaseVelocity(self._body, state[VELOCITY:RATES], spin, client)
        travel = math.hypot(*state[VELOCITY:RATES].tolist()) / CONTROL_HZ
        self._pieces.cover(state[:QUATERNION], 2 * (self._radius + travel) + LOAD_MARGIN_M)
        if len(self._capsules) or self._movers:
            self._load_movers_nearby()

    def _load_movers_nearby(self) -> None:
        bullet, client = self._bullet, self._client
        is_near = gaps(self.state[:QUATERNION], self._capsules) < self._radius + TOUCHABLE_M
        near = np.flatnonzero(is_near & self.solid_movers).tolist()
        for number in self._movers.keys() - near:
            bullet.removeBody(self._movers.pop(number), client)
        for number in near:
            capsule = self._capsules[number]
            centre, size = (capsule[:3] - self._origin).tolist(), (capsule[3], capsule[4])
            if size not in self._capsule_shapes:
                self._capsule_shapes[size] = bullet.createCollisionShape(
                    bullet.GEOM_CAPSULE, radius=size[0], height=size[1], physicsClientId=client
                )
            if number not in self._movers:
                self._movers[number] = bullet.createMultiBody(
                    0, self._capsule_shapes[size], basePosition=centre, physicsClientId=client
                )
            bullet.resetBasePositionAndOrientation(self._movers[number], centre, (0, 0, 0, 1), client)

    def _integrate(self, force: Vector, torque: Vector) -> None:
        bullet, body, client = self._bullet, self._body, self._client
        before = self.state.copy()
        centre = (before[:QUATERNION] - self._origin).tolist()
        bullet.applyExternalForce(body, -1, force, centre, bullet.WORLD_FRAME, client)
        bullet.applyExternalTorque(body, -1, torque, bullet.WORLD_FRAME, client)
        bullet.stepSimulation(client)
        position, quaternion = bullet.getBasePositionAndOrientation(body, client)
        velocity, spin = bullet.getBaseVelocity(body, client)
        self._in_bullet[:] = position + quaternion + velocity + spin
        _from_bullet(self._in_bullet, self._origin)
        self.state[:] = self._in_bullet
        for contact in bullet.getContactPoints(body, physicsClientId=client):
            gap, normal_force = contact[8:10]  # near misses are listed too
            self.collided |= (gap <= 0 or normal_force > 0) and not self._is_touchdown(contact, before)

    def _is_touchdown(self, contact: tuple[Any, ...], state: Array) -> bool:
        is_ground = contact[7][2] > LEVEL and contact[2] not in self._movers.values()
        is_gentle = math.hypot(*state[VELOCITY:RATES]) <= TOUCHDOWN_MPS
        return (
            is_ground and is_gentle and any(math.dist(pad, state[:QUATERNION]) < PAD_M for pad in self.pads)
        )

    def _load_vehicle(self) -> int:
        bullet, airframe = self._bullet, self.airframe
        flags = bullet.URDF_USE_INERTIA_FROM_FILE | bullet.URDF_IGNORE_VISUAL_SHAPES
        body = bullet.loadURDF(
            str(URDF), flags=flags, globalScaling=airframe.scale, physicsClientId=self._client
        )
        # The mass goes first: changing it makes PyBullet derive the inertia from the collision sphere.
        bullet.changeDynamics(body, -1, mass=airframe.mass, physicsClientId=self._client)
        bullet.changeDynamics(
            body,
            -1,
            localInertiaDiagonal=airframe.inertia.tolist(),
            linearDamping=0,
            angularDamping=0,
            physicsClientId=self._client,
        )
        return body


@kernel
def _from_bullet(state: Array, origin: Array) -> None:
    """Undo the shift, and turn PyBullet's world-frame spin into body rates."""
    rates = to_body(axes_at(state, QUATERNION), (state[RATES], state[RATES + 1], state[RATES + 2]))
    for axis in range(3):
        state[POSITION + axis] += origin[axis]
        state[RATES + axis] = rates[axis]
