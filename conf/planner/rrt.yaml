# RRT.
name: rrt
