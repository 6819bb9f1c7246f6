# A folder of frames or a ROS bag, for task=map.
defaults: [recording_schema, _self_]
name: recording
path: ???
