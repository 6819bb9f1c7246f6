# The paper's RRT*: it stops once it beats the length of bubblestar_paper.
name: rrtstar_paper
