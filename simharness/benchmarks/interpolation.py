"""The paper's 2D figure: a distance field, interpolated from a coarse lattice with gradients and without."""

import numpy as np

from simharness.benchmarks.measures import Measurement
from simharness.core.arrays import Array
from simharness.core.errors import InputError
from simharness.core.jit import kernel
from simharness.core.memory import on_stack
from simharness.launch.schema import RunConfig
from simharness.mappers.oren.online.prior import DISTANCE, GRADIENT, VALUES, interpolate
from simharness.results.panels import Panel

SIDE_M, PIXELS = 8.0, 240
RADII_M = 0.4, 1.0
MAX_OBSTACLES, LEAST_SPACING_M = 100, 0.05
GAINS = {"paper": 1.0, "plain": 0.0, "half": 0.5}
TITLES = {"paper": "With gradients", "plain": "Without"}


def compare(config: RunConfig, *, obstacles: int = 4, spacing: float = 2.0) -> Measurement:
    """The errors among `obstacles` random discs, from exact vertices `spacing` metres apart.

    The mean is over free space, and the largest error over the discs too.
    """
    if obstacles > MAX_OBSTACLES or spacing < LEAST_SPACING_M:
        raise InputError(
            f"the limits are measure.obstacles={MAX_OBSTACLES} and measure.spacing={LEAST_SPACING_M}"
        )
    rng, step = np.random.default_rng(config.seed), SIDE_M / PIXELS
    discs = np.column_stack([rng.uniform(1, SIDE_M - 1, (obstacles, 2)), rng.uniform(*RADII_M, obstacles)])
    pixels, count = (np.indices((PIXELS, PIXELS)).T.reshape(-1, 2) + 0.5) * step, int(SIDE_M / spacing) + 2
    values = np.zeros((count, count, VALUES), np.float32)
    distances, gradients = _to_discs(np.indices((count, count)).transpose(1, 2, 0) * spacing, discs)
    values[..., DISTANCE], values[..., GRADIENT : GRADIENT + 2] = distances, gradients
    true = _to_discs(pixels, discs)[0].reshape(PIXELS, PIXELS)
    fields = {
        name: _interpolated(values, pixels / spacing, gain * spacing).reshape(true.shape)
        for name, gain in GAINS.items()
    }
    errors = {name: np.abs(field - true) for name, field in fields.items()}
    metrics = {f"interpolation/{name}_mae_m": float(error[true > 0].mean()) for name, error in errors.items()}
    metrics |= {f"interpolation/{name}_max_m": float(error.max()) for name, error in errors.items()}
    metrics["interpolation/error_ratio"] = (
        metrics["interpolation/paper_mae_m"] / metrics["interpolation/plain_mae_m"]
    )
    hessian = np.array([np.gradient(slope, step) for slope in np.gradient(true, step)]).transpose(2, 3, 0, 1)
    span, worst = (true.min(), true.max()), max(errors[name].max() for name in TITLES)
    panels = {"True distance (m)": Panel(true, span)}
    panels |= {f"{title} (m)": Panel(fields[name], span) for name, title in TITLES.items()}
    panels |= {
        f"Error {title.lower()} (m)": Panel(errors[name], (0, worst)) for name, title in TITLES.items()
    }
    panels["Hessian's norm (1/m)"] = Panel(np.linalg.norm(hessian, 2, axis=(2, 3)), (0, 5))
    return Measurement(metrics, {}, panels=panels)


def _to_discs(points: Array, discs: Array) -> tuple[Array, Array]:
    """Signed distances (...) and gradients (..., 2) at points (..., 2). A disc is x, y and its radius."""
    distances = np.linalg.norm(points[..., None, :] - discs[:, :2], axis=-1) - discs[:, 2]
    outward = points - discs[distances.argmin(axis=-1), :2]
    return distances.min(axis=-1), outward / np.linalg.norm(outward, axis=-1, keepdims=True)


@kernel
def _interpolated(values: Array, places: Array, reach: float) -> Array:
    """The mapper's own interpolation at (N, 2) places, counted in cells. A cell is a flat octant."""
    results, corners, out = np.empty(len(places)), on_stack(8, np.int32), on_stack(4, np.float32)
    for n in range(len(places)):
        i, j = int(places[n, 0]), int(places[n, 1])
        for corner in range(8):
            corners[corner] = (i + (corner >> 2)) * len(values) + j + (corner >> 1 & 1)
        u, v = np.float32(places[n, 0] - i), np.float32(places[n, 1] - j)
        interpolate(values, corners, np.float32(reach), u, v, np.float32(0), out)
        results[n] = out[0]
    return results
