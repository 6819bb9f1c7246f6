# The OctoMap library itself (extra: peers).
name: liboctomap
