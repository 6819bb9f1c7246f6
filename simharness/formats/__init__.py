"""Reading and writing files, one module per format.

`geometry` reads worlds, `recordings` holds the readers behind `recording.open_recording`, and `exports`
writes results for other tools. The other modules here serve all three.
"""
