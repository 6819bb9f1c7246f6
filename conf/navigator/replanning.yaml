# Maps, plans and replans in flight, with mapper=, planner= and optimizer=.
name: replanning
