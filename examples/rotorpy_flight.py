"""The navigator outside our simulator: RotorPy's vehicle and controller fly it round a pillar.

It needs `pip install rotorpy`. The depth camera is the few lines below.
"""

import numpy as np
from rotorpy.controllers.quadrotor_control import SE3Control
from rotorpy.vehicles.crazyflie_params import quad_params
from rotorpy.vehicles.multirotor import Multirotor
from scipy.spatial.transform import Rotation

from simharness import Scan
from simharness.navigation import Navigator

BOUNDS = [[0, -3, 0.5], [9, 3, 2.5]]
START, GOAL = np.array([1.0, 0, 1.5]), np.array([8.0, 0, 1.5])
PILLAR = np.array([[4.0, -0.8, 0], [4.8, 0.8, 4]])
CONTROL_HZ, FRAME_EVERY = 100, 5

INTRINSICS = np.array([[60.0, 0, 59.5], [0, 60, 44.5], [0, 0, 1]])
RAYS = (
    np.stack([*np.meshgrid(np.arange(120), np.arange(90)), np.ones((90, 120))], -1)
    @ np.linalg.inv(INTRINSICS).T
)
OPTICAL_TO_BODY = np.array([[0, 0, 1], [-1, 0, 0], [0, -1, 0]])


def photograph(position, attitude):
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = attitude.as_matrix() @ OPTICAL_TO_BODY, position
    faces = (PILLAR - position)[:, None, None] / (RAYS @ pose[:3, :3].T)
    enters, leaves = faces.min(axis=0).max(axis=-1), faces.max(axis=0).min(axis=-1)
    depth = np.where(
        (enters > 0) & (enters < leaves), enters, np.inf
    )  # inf is open space; 0 would be unknown
    return Scan.from_depth(depth, INTRINSICS, pose, max_range=6.0)


def fly(mapper="oren", seconds=30):
    """Returns the navigator's last status, and the positions flown."""
    hover = np.sqrt(quad_params["mass"] * 9.81 / 4 / quad_params["k_eta"])
    state = {"x": START, "v": np.zeros(3), "q": np.array([0.0, 0, 0, 1]), "w": np.zeros(3)}
    state |= {"wind": np.zeros(3), "rotor_speeds": np.full(4, hover)}
    vehicle, controller = Multirotor(quad_params, state), SE3Control(quad_params)

    navigator = Navigator(BOUNDS, mapper, radius=0.1, clearance=0.4, v_max=2.0, a_max=3.0)
    navigator.set_goal(GOAL)
    track = []
    for step in range(seconds * CONTROL_HZ):
        t, attitude = step / CONTROL_HZ, Rotation.from_quat(state["q"])
        if step % FRAME_EVERY == 0:
            navigator.observe(photograph(state["x"], attitude), t)
        setpoint = navigator.update(t, state["x"], state["v"], attitude.as_euler("ZYX")[0])
        if navigator.status in ("arrived", "no_path"):
            break
        flat = {"x": setpoint.position, "x_dot": setpoint.velocity, "x_ddot": setpoint.acceleration}
        flat |= {"x_dddot": setpoint.jerk, "yaw": setpoint.yaw, "yaw_dot": setpoint.yaw_rate}
        state = vehicle.step(state, controller.update(t, state, flat), 1 / CONTROL_HZ)
        track.append(state["x"])
    return navigator.status, np.array(track)


if __name__ == "__main__":
    status, track = fly()
    gap = np.linalg.norm(track - np.clip(track, *PILLAR), axis=1).min()
    print(f"{status} after {len(track) / CONTROL_HZ:.1f} s, passing {gap:.2f} m from the pillar")
