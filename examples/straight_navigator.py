"""A navigator plug-in: it flies straight at the goal, and stops short of what it sees in the way."""

import math

import numpy as np

from simharness import Setpoint, navigation


@navigation.register("straight")
class Straight:
    def __init__(self, clearance, v_max, a_max):  # it is given only those that it names
        self.clearance, self.v_max, self.a_max = clearance, v_max, a_max
        self.hits, self.last = np.empty((0, 3)), None

    def set_goal(self, goal):
        self.goal = goal

    def observe(self, scan, t):
        self.hits = scan.world_points[::7]  # `update` goes through them 120 times a second

    def update(self, t, position, velocity, yaw):
        before, last = self.last or (t, Setpoint(position, velocity, [0, 0, 0], yaw))
        step, room = t - before, math.dist(self.goal, last.position)
        ahead = (self.goal - last.position) / max(room, 1e-9)
        along = (self.hits - last.position) @ ahead
        aside = np.linalg.norm(self.hits - last.position - np.outer(along, ahead), axis=1)
        room = (
            along[(along > 0) & (aside < self.clearance)].min(initial=room + self.clearance) - self.clearance
        )
        turn = math.remainder(math.atan2(ahead[1], ahead[0]) - last.yaw, math.tau) if room > 0.3 else 0.0
        speed = min(self.v_max, room * min(1.5, 0.5 * self.a_max / self.v_max)) if abs(turn) < 0.5 else 0.0
        push = 6 * (speed * ahead - last.velocity)
        push /= max(np.linalg.norm(push) / self.a_max, 1)
        velocity = last.velocity + push * step
        setpoint = Setpoint(last.position + velocity * step, velocity, push, last.yaw + 2 * turn * step)
        self.last = t, setpoint
        return setpoint


if __name__ == "__main__":
    print(navigation.check_navigator("straight") or "no problems")
