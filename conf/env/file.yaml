# Your own mesh, point cloud, OctoMap file, Gazebo world, URDF or world file.
defaults: [world_schema, _self_]
name: file
path: ???
