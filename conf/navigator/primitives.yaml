# Motion primitives on the latest frames, with no map.
name: primitives
