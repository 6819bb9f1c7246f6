# Open3D's voxel-block TSDF (extra: peers).
name: open3d
