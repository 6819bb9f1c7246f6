# Minimum snap through the corridor.
name: minco
