# RRT*.
name: rrtstar
