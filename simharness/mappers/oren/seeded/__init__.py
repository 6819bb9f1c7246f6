"""Vertices that are seeded from their nearest surfels, under a decoder that was trained beforehand."""
