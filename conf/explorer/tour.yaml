# Frontier clusters, a viewpoint for each, and a travelling-salesman tour of them.
name: tour
