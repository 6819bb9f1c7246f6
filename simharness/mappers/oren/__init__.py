"""OREN (Stanley, Dai et al.): a distance field that is an octree prior plus a neural residual, for a CPU.

Start at `mapper.py`, whose options are in `config.py`. Each frame first updates the `surface.py`, which is an
`octree.py` of `surfels.py` that `carving.py` prunes. One of two models then turns the surfels into distances,
with the help of `queries.py`: `seeded/` is our default, and `online/` trains in flight, as the paper does.
`integer_map.py` opens map files of an older kind.
"""
