# ROS nodes, described by navigator.profile and started by navigator.launch.
name: ros
