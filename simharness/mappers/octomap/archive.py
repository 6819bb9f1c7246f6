"""Opening a saved occupancy grid. Only the log-odds are stored; distances follow from them."""

from typing import Any

import numpy as np

from simharness.core.arrays import Array
from simharness.mappers.cells.tree import REACH
from simharness.mappers.octomap.log_odds import LogOdds
from simharness.mappers.octomap.mapper import OccupancyGrid
from simharness.mappers.octomap.rays import BLOCK
from simharness.mappers.storage import stored

SETTINGS = ("resolution", "hit", "miss", "clamp_min", "clamp_max", "max_range", "denoise")


def restore(settings: dict[str, Any], arrays: dict[str, Array]) -> OccupancyGrid:
    """Rebuild the mapper from a map file's `settings` and `arrays`. Raises ValueError if they are invalid."""
    grid = OccupancyGrid(**{name: settings[name] for name in SETTINGS})
    keys = stored(arrays, "blocks", np.int64, None, 3)
    values = stored(arrays, "log_odds", np.int16, len(keys), BLOCK, BLOCK, BLOCK)
    if (np.abs(keys.astype(float)) >= REACH // BLOCK).any() or len(np.unique(keys, axis=0)) != len(keys):
        raise ValueError("'blocks' are repeated or out of range")
    log_odds = LogOdds()
    log_odds.rows(keys)
    log_odds.values[:] = values
    return grid._adopt(log_odds)
