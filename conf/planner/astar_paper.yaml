# The paper's A*: the Euclidean heuristic, and bubbles placed along its path.
name: astar_paper
