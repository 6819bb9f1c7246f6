"""What the fork server also does for the standard benchmark. Nothing else may import this module.

Loading compiled code takes a fifth of a short flight, so it is done once, on methods that are then dropped.
"""

import gc

from simharness.benchmarks.standard import probe
from simharness.core import second_core
from simharness.navigation import stages

was_free, second_core.is_free = second_core.is_free, False  # a process with threads must not fork
stages.made("oren", "bubblestar", "minco", seed=0, warm=True)
probe()
second_core.is_free = was_free
gc.collect()
gc.freeze()
