import subprocess
import sys

UNUSED_KERNELS = """
import sys
from types import SimpleNamespace
from numba.extending import is_jitted
from simharness import mappers, planners, trajectory
from simharness.tasks.warm_up import warm_mapper, warm_planner

for name, options in (("oren", {}), ("oren", {"seeded": False}), ("octomap", {})):
    warm_mapper(SimpleNamespace(make_mapper=lambda: mappers.create(name, **options)))
for name in ("bubblestar", "astar", "rrtstar"):
    make_planner = lambda: planners.create(name)
    warm_planner(SimpleNamespace(make_planner=make_planner, make_optimizer=lambda: trajectory))
for module in list(sys.modules):
    timed = module.startswith(("simharness.mappers", "simharness.planners", "simharness.trajectory"))
    for name, value in vars(sys.modules[module]).items() if timed and "truth" not in module else ():
        if is_jitted(value) and value.targetoptions.get("nogil") and not value.overloads:
            print(name)
"""
FOR_GRADIENTS_AND_TRAINING = {
    "online_gradients",
    "gradients_at",
    "features_at",
    "directions",
}  # which are never timed
FOR_THE_PUBLISHED_RECIPE = {"_iterate"}
INSIDE_ANOTHER = {"_places", "new_pass", "_zeros"}  # compiled with the kernels that call them


def test_no_kernel_is_left_to_compile_inside_a_timing():
    run = subprocess.run([sys.executable, "-c", UNUSED_KERNELS], capture_output=True, text=True, check=True)
    assert set(run.stdout.split()) - INSIDE_ANOTHER == FOR_GRADIENTS_AND_TRAINING | FOR_THE_PUBLISHED_RECIPE
