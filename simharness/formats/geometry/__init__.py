"""Meshes, point clouds, scenes and grids. `loading.load_geometry` picks the reader that a path needs.

Each reader returns a `Shape` in the file's own units and axes, and raises `InputError` for a file that is
damaged or past the limits in `formats.limits`.
"""
