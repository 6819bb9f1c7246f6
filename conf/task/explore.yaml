# No goal and no survey: map the bounds, then return to the start.
name: explore
