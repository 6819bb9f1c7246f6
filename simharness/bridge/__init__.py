"""Navigators that run in other processes: any program that speaks our protocol, and ROS nodes."""
