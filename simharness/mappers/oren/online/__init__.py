"""OREN's online model, whose vertices hold their own values and are trained in flight with the decoders.

Start at `model.py`. A query (`inference.py`) adds a residual from `decoders.py` to the interpolated
`prior.py`. Each frame may start new vertices from the geometry (`seeding.py`), draws a batch (`sampling.py`)
from itself and the `key_frames.py`, and takes a step of `training.py`. `reference.py` is that step in torch.
"""
