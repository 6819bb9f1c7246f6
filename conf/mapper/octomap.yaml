# A compiled log-odds grid with a distance layer.
name: octomap
