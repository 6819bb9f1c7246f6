"""Our navigator as a ROS node: python -m simharness.ros"""
