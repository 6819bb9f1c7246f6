"""Reading and writing files: one module per format.

`geometry.load_geometry` and `recording.open_recording` pick the reader that a path needs.
"""
