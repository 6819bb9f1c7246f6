"""OREN's options. The defaults are our variant; `PAPER_RECIPE` switches to the published one."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from simharness.core.arrays import as_positive
from simharness.core.errors import InputError
from simharness.core.registry import unknown_name
from simharness.core.scan import MAX_RANGE_M

_WANTED: dict[object, str] = {int: "a whole number from 1 up", bool: "true or false", str: "text"}
_CHOICES = {"start": ("geometry", "zero"), "targets": ("map", "batch"), "backend": ("auto", "torch")}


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

    Otherwise the vertices and the decoders are learnt in flight.
    """
    gradient_gain: float = 0.5
    """Weight of the gradient term in the prior. A half cancels the second-order error."""
    bounded: bool = True
    """Never answer more than the distance to the nearest surfel; with `seeded`, of the octant's corners."""
    split_tolerance: float = 0.025
    """Split an empty octant that is wrong by this many metres; 0 never does, nor does `start="zero"`."""
    denoise: bool = True
    """Smooth noisy depth images and weigh their points by range."""
    carve: bool = True
    """Remove surface that later rays pass through."""
    residual: bool = True
    """Let the network correct the prior."""
    guides: bool = True
    fade_distance: float = 0.3
    overlap: bool = True
    """These three, `exact_gradient` and `dense_adam` have no effect. Older map files hold the first two."""
    rays: int = 1024
    """Per training step; each gives four samples."""
    exact_gradient: bool = True
    dense_adam: bool = False
    learning_rate: float = 0.0002
    first_frame_steps: int = 1
    """Training steps on each of the first three frames. Later frames get one."""
    occupancy_weight: float = 1.0
    sign_weight: float = 1.0
    """With `seeded`, either weight at 0 leaves the sign to the prior, whatever the occupancy says."""
    device: str = "cpu"
    """Where to train. Any device but the CPU, such as `cuda`, runs the torch model."""
    decoder: str | None = None
    """A file of `python -m simharness.pretraining`, in place of the bundled one. Needs `seeded`."""
    start: str = "geometry"
    """A vertex starts at the distance to its nearest surfel, or as in the paper at `zero`."""
    targets: str = "map"
    """A free sample's target is the nearest surface in the map, or as in the paper in its own `batch`."""
    max_depth: float = 10.0
    """Hits from this many metres on are not trained on."""
    max_shortfall: float = 0.1
    """A sample beside a surface that reads too little pays exponentially, but no more steeply past this many
    metres. Otherwise one sample can outweigh thousands of batches, and Adam then all but stops."""
    backend: str = "auto"
    """`torch` trains the torch model on the CPU too, where `auto` uses compiled kernels."""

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
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in choices:
                raise unknown_name(f"value of mapper.{name}", getattr(self, name), choices)
        if not 0.5 <= self.max_depth <= MAX_RANGE_M:
            raise InputError(f"mapper.max_depth must be 0.5 to {MAX_RANGE_M:g} m, not {self.max_depth:g}")
        if self.max_shortfall > 3:  # Adam's square of exp(10 × 4.4) overflows float32
            raise InputError(f"mapper.max_shortfall is limited to 3 m, not {self.max_shortfall:g}")
        if self.semi_sparse_layers > 8:
            raise InputError(f"mapper.semi_sparse_layers must be 1 to 8, not {self.semi_sparse_layers}")
        if self.resolution < 0.005 or self.rays > 1_000_000:
            raise InputError("OREN's limits are mapper.resolution of 0.005 m and mapper.rays of 1,000,000")


ONLINE_ONLY = (
    *("semi_sparse_layers", "rays", "learning_rate", "first_frame_steps", "device"),
    *("start", "targets", "max_depth", "max_shortfall", "backend"),
)
RELEASED_DEFAULTS: dict[str, Any] = {"rays": 128, "learning_rate": 0.001}
"""What stored configs of the seeded model hold for these options, which it never read."""
RETIRED = ("guides", "fade_distance", "overlap", "exact_gradient", "dense_adam")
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
    "start": "zero",
    "targets": "batch",
    "max_shortfall": 0.5,
}
