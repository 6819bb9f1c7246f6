# Bubble* as published: Algorithm 1, with its own bubbles as the corridor.
name: bubblestar_paper
