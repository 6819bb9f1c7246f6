"""Gazebo's worlds and models (SDFormat) and URDF, as triangles and moving actors; and a vehicle's mass."""
