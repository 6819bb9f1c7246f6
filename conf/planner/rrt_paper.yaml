# The paper's RRT: bubbles placed along its first path.
name: rrt_paper
