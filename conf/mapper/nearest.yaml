# A k-d tree of the hits: the simplest baseline.
name: nearest
