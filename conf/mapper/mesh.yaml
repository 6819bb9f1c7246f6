# Another tool's mesh, from mapper.path, to be scored as a map.
name: mesh
