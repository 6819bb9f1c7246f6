"""Gazebo's worlds and models (SDFormat) and URDF, as the collision geometry of a scene that stands still."""
