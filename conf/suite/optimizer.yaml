description: >-
  The time that an optimiser gives away. The bound and the retiming keep to the same limits on speed and
  acceleration, but have none on jerk, so no vehicle could fly them. A retiming follows the optimiser's own curve;
  the last column is the bound for a straight line as long as the planner's path.
parts:
  straight:
    title: A straight corridor of 88 m, at 15 m/s and 20 m/s²
    measure: retiming
    set: [mapper=truth, env=forest, limits.v_max=15, limits.a_max=20]
    vary:
      measure.optimizer: [minco, minco_paper]
    tables:
      Straight corridor: [retiming/straight_s, retiming/bound_s, retiming/over_bound]
    compare: []
    targets:
      - {what: Time over the bang-bang bound, metric: retiming/over_bound, at_most: 0.08, of: {measure.optimizer: minco}}
  forest:
    title: Through the forest, at 10 m/s and 15 m/s²
    measure: retiming
    set: [mapper=truth, env=forest, limits.v_max=10, limits.a_max=15]
    vary:
      measure.optimizer: [minco, minco_paper]
      env.route: [0, 1, 2, 3, 4]
    tables:
      Through the forest: [retiming/route_s, retiming/retimed_s, retiming/over_retimed, retiming/straightened_s]
    compare:
      - {over: {measure.optimizer: minco_paper}, metrics: [retiming/route_s]}
    targets:
      - {what: Time over a retiming of the curve, metric: retiming/over_retimed, at_most: 0.1, of: {measure.optimizer: minco}}
