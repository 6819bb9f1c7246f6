"""What the mappers on a lattice share: storage, a set of cells, the nearest to a point, their outer faces."""
