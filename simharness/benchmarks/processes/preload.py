"""What the fork server does before it forks any worker. Nothing else may import this module."""

import gc
import importlib
import os

import numpy as np

from simharness.core.state import at_rest, pose_of

os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # workers write to files, so nothing may expect a terminal
importlib.import_module("simharness.benchmarks.processes.worker")
pose_of(at_rest(np.zeros(3), 0))  # Numba is slow to set itself up for its first kernel, and starts no thread
gc.freeze()  # or each worker's collector would walk, and so copy, all that was imported
