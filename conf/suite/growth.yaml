description: How time and memory grow when one thing is made ten times as large.
parts:
  world:
    title: Ten times the area
    measure: larger_world
    set: [sensor.rate_hz=1]
    tables:
      Ten times the area:
        [growth/frames, growth/small_ms, growth/large_ms, growth/time_ratio, growth/small_mb, growth/large_mb, growth/memory_ratio]
    targets:
      - {what: Time per frame in ten times the area, metric: growth/time_ratio, at_most: 1.3}
      - {what: Memory for ten times the area, metric: growth/memory_ratio, at_most: 10}
  flight:
    title: Ten passes over the same ground
    measure: longer_flight
    set: [task=map, task.survey_s=30]
    vary:
      mapper: [oren, octomap]
      measure.dealt: [false, true]
      task.alignment: [1, 2, 3]
    targets:
      - {what: Memory after ten passes, metric: growth/memory_ratio, at_most: 1.1}
  bounds:
    title: Search in bounds ten times as long and wide
    measure: larger_bounds
    targets:
      - {what: Search memory in the larger bounds, metric: growth/memory_ratio, at_most: 1.2}
  pieces:
    title: Cost and gradient of ten times the pieces
    measure: more_pieces
    targets:
      - {what: Time per piece with ten times as many, metric: growth/time_per_piece_ratio, at_most: 1.3}
