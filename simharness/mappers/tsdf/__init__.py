"""A truncated signed distance field with an incremental Euclidean one, after Voxblox."""
