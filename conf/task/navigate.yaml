# No survey: map and replan in flight.
name: navigate
