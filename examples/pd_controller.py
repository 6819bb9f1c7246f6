"""A controller plug-in in NumPy alone: PD on position, then PD on attitude."""

import numpy as np

from simharness import controllers


@controllers.register("pd")
class PdController:
    def __init__(self, mass, inertia, stiffness: float = 12.0) -> None:
        self.mass, self.inertia, self.stiffness = mass, inertia, stiffness

    def control(self, state, setpoint):
        """Return thrust in N, and torque about the body axes in N·m."""
        push = setpoint.acceleration + np.array([0, 0, 9.81])
        push += self.stiffness * (setpoint.position - state.position)
        push += 1.6 * np.sqrt(self.stiffness) * (setpoint.velocity - state.velocity)
        up = push / np.linalg.norm(push)
        left = np.cross(up, [np.cos(setpoint.yaw), np.sin(setpoint.yaw), 0])
        left /= np.linalg.norm(left)
        turn = state.rotation.T @ np.column_stack([np.cross(left, up), left, up])  # body to wanted attitude
        error = (turn - turn.T)[[2, 0, 1], [1, 2, 0]] / 2
        spin_up = np.array([300, 300, 30]) * error - np.array([28, 28, 10]) * state.rates
        return self.mass * push @ state.rotation[:, 2], self.inertia * spin_up


if __name__ == "__main__":
    print(controllers.check_controller("pd") or "no problems")
