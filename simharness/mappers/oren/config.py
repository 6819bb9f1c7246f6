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
    """The options of `mapper=oren` and `mapper=oren_paper`. The defaults here are those of `oren`.

    A seeded map warns if an option that applies only to the online model is set.

    Raises:
        InputError: If an option has the wrong type or is out of range.
    """

    resolution: float = 0.1
    """The side of a leaf of the octree, in metres, from 0.005 up. A root is 128 leaves wide."""
    semi_sparse_layers: int = 7
    """In this many of the octree's 8 layers, counted from the top, creating an octant creates its siblings
    too. It applies only to the online model. `oren_paper` has 5.
    """
    min_points: int = 1
    """How many points of one frame it takes to make a leaf. A distant twig gives only one. `oren_paper` has
    4.
    """
    seeded: bool = True
    """Chooses between the two models. If true, each vertex is read from its nearest observed surface, so it
    is right after one frame, and the decoder was trained beforehand. If false, as in `oren_paper`, the
    vertices and the decoders are trained in flight, which is the online model.
    """
    gradient_gain: float = 0.5
    """The weight of the gradient term in the prior. Plain interpolation (0) and tangent-plane interpolation
    (1, as in `oren_paper`) err in opposite directions, and a half cancels both errors to second order.
    """
    bounded: bool = True
    """Limit a distance to that of the nearest surfel. It is false in `oren_paper`.

    The online model trains as it would without this, and each query pays for a search. The seeded model looks
    only at the surfels of an octant's corners. It does not let its prior fall far below them either, which
    removes false surfaces where the sign flips.
    """
    split_tolerance: float = 0.025
    """Split an empty octant in view where its interpolation is wrong by this many metres. Nothing is split at
    0, as in `oren_paper`, or by the online model with `start=zero`.
    """
    denoise: bool = True
    """Smooth depth images at a strength that is measured from each image, and give far points less weight.
    Exact images and point clouds pass unchanged. It is false in `oren_paper`.
    """
    carve: bool = True
    """Remove the surfels that later rays pass through, which are outliers and obstacles that have gone. It is
    false in `oren_paper`.
    """
    residual: bool = True
    """Let the network correct the prior. False gives the prior alone."""
    guides: bool = True
    """Has no effect, and a changed value is accepted with a warning. Older map files hold it."""
    fade_distance: float = 0.3
    """Has no effect, and a changed value is accepted with a warning. Older map files hold it, in metres."""
    overlap: bool = True
    """Has no effect, and a changed value is accepted with a warning."""
    rays: int = 1024
    """The number of rays in a training step, up to 1,000,000. Each gives four samples. It applies only to the
    online model. `oren_paper` has 20,480.
    """
    exact_gradient: bool = True
    """Has no effect, and a changed value is accepted with a warning."""
    dense_adam: bool = False
    """Has no effect, and a changed value is accepted with a warning."""
    learning_rate: float = 0.0002
    """Adam's learning rate, for the vertices and both decoders. It applies only to the online model.
    `oren_paper` has 0.005.
    """
    first_frame_steps: int = 1
    """The number of training steps on the batch of each of the first three frames. Later frames get one. It
    applies only to the online model. `oren_paper` has 10.
    """
    occupancy_weight: float = 1.0
    """The weight of the online model's occupancy loss. In the seeded model, 0 leaves the sign of a distance
    to the prior, whatever the occupancy says.
    """
    sign_weight: float = 1.0
    """The weight of the online model's sign consistency loss. In the seeded model, 0 leaves the sign of a
    distance to the prior, whatever the occupancy says.
    """
    device: str = "cpu"
    """Where the online model trains. Any device but `cpu`, such as `cuda`, trains the torch model there. No
    GPU has been tested.
    """
    decoder: str | None = None
    """The path of a decoder that `python -m simharness.pretraining` wrote, to use in place of the bundled
    one. It needs `seeded`. The bundled decoder has seen only the defaults of the other options, `resolution`
    aside.
    """
    start: str = "geometry"
    """How the online model's vertices start. With `geometry`, a vertex starts at its distance to the nearest
    surfel, and starts again when that changes by half a leaf. With `zero`, as in `oren_paper`, it starts at
    zero.
    """
    targets: str = "map"
    """What the online model trains a sample in free space towards. With `map`, it is the distance to the
    nearest of all the surface seen so far. With `batch`, as in `oren_paper`, only the surface points of its
    own batch count.
    """
    max_depth: float = 10.0
    """The online model does not train on hits from this many metres on. It may be 0.5 to 500. Raise it for a
    LiDAR.
    """
    max_shortfall: float = 0.1
    """In the online model, a sample beside a surface that reads too small a distance is penalised
    exponentially. The penalty grows no steeper past a shortfall of this many metres, which may be 3 at most.
    Otherwise one sample can outweigh thousands of batches, and Adam then all but stops. `oren_paper` has 0.5.
    """
    backend: str = "auto"
    """How the online model trains on a CPU: `auto` uses compiled kernels, and `torch` the torch model."""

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
"""The former defaults of these options. Stored configs of the seeded model hold them, though it reads
neither.
"""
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
