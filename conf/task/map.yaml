# Survey and score the map.
name: map
