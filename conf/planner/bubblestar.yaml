# Bubble*: search over balls of free space.
name: bubblestar
