# Every method, sensor, source and measurement of format 1. suite_format_1.json holds the digests that it gave.
parts:
  mappers:
    set: [task=map]
    vary:
      mapper:
        oren: [mapper=oren]
        oren_paper: [mapper=oren_paper, sensor=depth_noisy]
        octomap: [mapper=octomap, sensor=lidar, env=garage]
        liboctomap: [mapper=liboctomap, env=recording, env.path=frames]
        saved: [mapper=saved, mapper.path=map.npz, env=file, env.path=site.ply]
  planners:
    set: [mapper=truth, env=warehouse]
    vary:
      planner: [bubblestar, astar, rrt, rrtstar, ompl_rrtstar, ompl_bitstar]
  shared:
    shared_map: true
    set: [env=industrial, env.route=2, limits.v_max=3, planner.weight=1.5]
  navigation: {set: [task=navigate, seed=3]}
  search2d: {measure: search2d}
  camera: {measure: camera}
  update: {measure: update}
  search: {measure: search}
  command: {measure: command}
  larger_world: {measure: larger_world}
  longer_flight: {measure: longer_flight}
  larger_bounds: {measure: larger_bounds}
  more_pieces: {measure: more_pieces}
