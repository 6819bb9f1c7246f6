"""RRT* and BIT* from the real OMPL, checking collisions exactly as the other planners do."""

import math
from types import ModuleType
from typing import Any, ClassVar

import numpy as np

from simharness.core.arrays import Array
from simharness.core.errors import import_extra
from simharness.planners.base import NoPathError, SpacePlanner, as_count
from simharness.planners.budget import Budget
from simharness.planners.rrt import STEP_SHARE
from simharness.planners.space import Point, Space, is_clear


class OmplPlanner(SpacePlanner):
    """A planner from OMPL, which needs the `peers` extra.

    Its collision checks call back into Python, which counts against a time budget.

    Args:
        resolution: The scale of collision checks, in metres.
        seed: The random seed. With a budget in iterations, the same seed gives exactly the same path.
        iterations: How many iterations to run. With no path yet, it goes on to ten times as many, and never
            past 5 million. An iteration of BIT* handles an edge and not a sample, so it does less.
        time_s: A budget in seconds, to use instead of `iterations`. None uses the iterations.
        target_length: It stops as soon as its path is no longer than this, in metres. None sets no target.
        taut: Whether to shortcut the path afterwards, which pulls it tight around the obstacles.
    """

    algorithm: ClassVar[str]

    def __init__(
        self,
        resolution: float = 0.1,
        seed: int = 0,
        iterations: int = 20_000,
        time_s: float | None = None,
        target_length: float | None = None,
        taut: bool = False,
    ) -> None:
        super().__init__(resolution, taut)
        self.seed = as_count(seed, "seed", least=0)
        self.budget = Budget(iterations, time_s, target_length)
        import_extra("ompl.geometric", "peers")

    def configure(self, planner: Any, space: Space) -> None:
        """Change the defaults of OMPL's `planner` for a search in `space`."""

    def search(self, space: Space, start: Array, goal: Array) -> Array:
        """Return OMPL's (N, 3) path in `space` from `start` to `goal`, or raise NoPathError."""
        base, geometric, util = (
            import_extra(f"ompl.{name}", "peers") for name in ("base", "geometric", "util")
        )
        level = util.getLogLevel()
        util.setLogLevel(util.LOG_NONE)
        try:
            util.RNG.setSeed(self.seed % (2**32 - 1) + 1)  # OMPL refuses zero
            information = _space_information(base, space)
            problem = _problem(base, information, start[: space.dim], goal[: space.dim])
            planner = getattr(geometric, self.algorithm)(information)
            planner.setProblemDefinition(problem)
            self.configure(planner, space)
            planner.setup()
            spent, unbeatable = self.budget.begin(), math.dist(start, goal) * (1 + 1e-6)

            def finished() -> bool:
                length = planner.bestCost().value()
                return length <= unbeatable or spent(planner.numIterations(), length)

            planner.solve(base.PlannerTerminationCondition(finished))
            if not problem.hasExactSolution():
                raise NoPathError(f"OMPL found none in {planner.numIterations():,} iterations")
            solution = problem.getSolutionPath()
            path = np.array([_point(state, space.dim) for state in solution.getStates()])
        finally:
            util.setLogLevel(level)
        return self.finish(space, path)


class OmplRrtStar(OmplPlanner):
    """OMPL's RRT*, with the step and informed sampling of `rrtstar`. `OmplPlanner` describes the options."""

    algorithm = "RRTstar"

    def configure(self, planner: Any, space: Space) -> None:
        """Give `planner` the informed sampling of `RrtStar`, and its step for the box of `space`.

        OMPL's default step seldom fits between obstacles.
        """
        planner.setRange(STEP_SHARE * math.dist(space.lower, space.upper))
        planner.setInformedSampling(True)


class OmplBitStar(OmplPlanner):
    """OMPL's BIT*, with OMPL's defaults. `OmplPlanner` describes the options."""

    algorithm = "BITstar"


def _point(state: Any, dim: int) -> Point:
    return state[0], state[1], state[2] if dim == 3 else 0.0


def _space_information(base: ModuleType, space: Space) -> Any:
    dim = space.dim
    states, bounds = base.RealVectorStateSpace(dim), base.RealVectorBounds(dim)
    for axis in range(dim):
        bounds.setLow(axis, space.lower[axis])
        bounds.setHigh(axis, space.upper[axis])
    states.setBounds(bounds)

    def is_valid(state: Any) -> bool:
        point = _point(state, dim)
        return is_clear(space, point, point)

    def check_motion(self: Any, first: Any, second: Any) -> bool:
        return is_clear(space, _point(first, dim), _point(second, dim))

    information = base.SpaceInformation(states)
    information.setStateValidityChecker(is_valid)
    validator = type("Validator", (base.MotionValidator,), {"checkMotion": check_motion})
    information.setMotionValidator(validator(information))
    information.setup()
    return information


def _problem(base: ModuleType, information: Any, start: Array, goal: Array) -> Any:
    states = [information.allocState(), information.allocState()]
    for state, point in zip(states, (start, goal), strict=True):
        for axis, value in enumerate(point.tolist()):
            state[axis] = value
    problem = base.ProblemDefinition(information)
    problem.setStartAndGoalStates(*states)
    problem.setOptimizationObjective(base.PathLengthOptimizationObjective(information))
    return problem
