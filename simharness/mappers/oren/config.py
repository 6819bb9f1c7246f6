"""OREN's options. The defaults are the recipe for a CPU; `PAPER_RECIPE` switches to the published one."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any, NamedTuple

from simharness.core.arrays import as_positive
from simharness.core.errors import InputError

GUIDE_SCALE = 20.0  # per metre, so that ordinary guides are about as large as the other inputs
_WANTED: dict[object, str] = {int: "a whole number from 1 up", bool: "true or false", str: "text"}


class Interpolation(NamedTuple):
    """What compiled code needs to turn vertices into the decoders' inputs."""

    resolution: float
    gain: float
    seeded: bool
    bounded: bool
    guide_scale: float


@dataclass(frozen=True)
class OrenConfig:
    resolution: float = 0.1
    """Side of a leaf, in metres."""
    semi_sparse_layers: int = 7
    """Of the 8 layers, how many from the top create all siblings of an octant."""
    min_points: int = 1
    """Points of one frame that it takes to make a leaf."""
    seeded: bool = True
    """Read each vertex from its nearest observed surface, under a decoder trained beforehand.

    Otherwise vertices start at zero, and are learnt in flight with the decoders.
    """
    gradient_gain: float = 0.5
    """Weight of the gradient term in the prior. A half cancels the second-order error."""
    bounded: bool = True
    """Hold the prior to what the surfels of an octant's corners allow. Needs `seeded`."""
    split_tolerance: float = 0.025
    """Split an empty octant whose centre is wrong by this many metres; 0 never does. Needs `seeded`."""
    denoise: bool = True
    """Smooth noisy depth images and weigh their points by range."""
    carve: bool = True
    """Remove surface that later rays pass through."""
    residual: bool = True
    """Let the network correct the prior."""
    guides: bool = True
    """Show the residual decoder how the prior bends."""
    fade_distance: float = 0.3
    """Fade the residual out within this many metres of a surface, whose noise would drown its training."""
    overlap: bool = True
    """Run each frame's last training step beside the next frame's fusion."""
    rays: int = 128
    """Per training step; each gives four samples."""
    exact_gradient: bool = True
    """Differentiate the model, rather than take central differences."""
    dense_adam: bool = False
    """Train all vertices with Adam, rather than the touched ones with a bounded step."""
    learning_rate: float = 0.001
    first_frame_steps: int = 1
    """Training steps on each of the first three frames. Later frames get one."""
    occupancy_weight: float = 1.0
    sign_weight: float = 1.0
    """With `seeded`, either weight at 0 leaves the sign to the prior, whatever the occupancy says."""
    device: str = "cpu"
    """Where torch runs the decoders. Only the CPU is tested."""
    decoder: str | None = None
    """A file of `python -m simharness.pretraining`, in place of the bundled one. Needs `seeded`."""

    def __post_init__(self) -> None:
        for option in fields(self):
            value, name = getattr(self, option.name), f"mapper.{option.name}"
            if option.type is float:
                may_be_zero = option.name.endswith(("weight", "tolerance", "gain", "distance"))
                object.__setattr__(self, option.name, as_positive(value, name, or_zero=may_be_zero))
            elif option.name == "decoder":
                if value is not None and not (isinstance(value, str | Path) and value and self.seeded):
                    raise InputError(f"{name} must be a file's path, with mapper.seeded=true, not {value!r}")
            elif type(value) is not option.type or (option.type is int and value < 1):
                wanted = _WANTED[option.type]
                raise InputError(f"{name} must be {wanted}, not {value!r}")
        if self.semi_sparse_layers > 8:
            raise InputError(f"mapper.semi_sparse_layers must be 1 to 8, not {self.semi_sparse_layers}")
        if self.resolution < 0.005 or self.rays > 1_000_000:
            raise InputError("OREN's limits are mapper.resolution of 0.005 m and mapper.rays of 1,000,000")

    @property
    def interpolation(self) -> Interpolation:
        bounded, scale = self.seeded and self.bounded, GUIDE_SCALE * self.guides
        return Interpolation(self.resolution, self.gradient_gain, self.seeded, bounded, scale)


ONLINE_ONLY = (
    *("semi_sparse_layers", "guides", "fade_distance", "overlap", "rays", "exact_gradient", "dense_adam"),
    *("learning_rate", "first_frame_steps", "device"),
)
PAPER_RECIPE: dict[str, Any] = {
    "semi_sparse_layers": 5,
    "min_points": 4,
    "seeded": False,
    "gradient_gain": 1.0,
    "split_tolerance": 0.0,
    "denoise": False,
    "carve": False,
    "bounded": False,
    "guides": False,
    "fade_distance": 0.0,
    "overlap": False,
    "rays": 20_480,
    "exact_gradient": False,
    "dense_adam": True,
    "learning_rate": 0.005,
    "first_frame_steps": 10,
}
