# A TSDF with an incremental ESDF, by Voxblox's method.
name: tsdf
