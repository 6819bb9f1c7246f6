description: >-
  Exploring the garage and the warehouse with no goal and no true mesh, on five layouts each, beside the survey, which
  is laid out on the true mesh. The explorers were tuned on layouts 11 to 14. It takes 30 to 45 minutes on two cores.
timeout_s: 3600
parts:
  explore:
    title: Exploration
    set: [figures=false, sensor.rate_hz=10]
    vary:
      env: &worlds [garage, warehouse]
      method:
        tour: [task=explore, explorer=tour]
        nearest: [task=explore, explorer=nearest]
        survey: [task=map]
      env.layout: &layouts [1, 2, 3, 4, 5]
    tables:
      Exploration: &shown
        - success_rate
        - collision_rate
        - site/volume_seen
        - site/surface_seen
        - explore/t90_s
        - explore/duration_s
        - flight/path_m
        - explore/decision_p99_ms
        - map/f1_5cm
    charts: [explore/t90_s, site/volume_seen]
    targets:
      - {what: Volume seen, metric: site/volume_seen, of: {method: tour}, at_least: 0.95}
      - {what: Time to 90% over the survey's, metric: explore/t90_s, of: {method: tour}, over: {method: survey}, at_most: 2}
      - {what: Time to 90% over nearest's, metric: explore/t90_s, of: {method: tour}, over: {method: nearest}, at_most: 0.75}
      - {what: 99th percentile decision (ms), metric: explore/decision_p99_ms, of: {method: tour}, at_most: 100}
  field:
    title: In field conditions
    set: [task=explore, conditions=field, figures=false, sensor.rate_hz=10, 'seed=\${env.layout}']
    vary:
      env: *worlds
      env.layout: *layouts
    tables:
      In field conditions: *shown
    targets:
      - {what: Collision rate, metric: collision_rate, at_most: 0}
