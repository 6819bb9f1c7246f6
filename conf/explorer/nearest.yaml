# The nearest frontier cluster.
name: nearest
