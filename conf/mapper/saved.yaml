# An earlier run's map: a run folder or a map.npz.
name: saved
path: ???
