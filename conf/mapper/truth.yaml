# Distances to the true mesh. Needs no survey.
name: truth
