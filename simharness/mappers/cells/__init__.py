"""What the mappers on a lattice share: a set of cells, the nearest one to a point, and their outer faces."""
