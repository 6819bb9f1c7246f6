# Tracking on SE(3), with feed-forward.
name: geometric
