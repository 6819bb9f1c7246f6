"""Meshes, point clouds, scenes and grids. `loading.load_geometry` picks the reader that a path needs."""
