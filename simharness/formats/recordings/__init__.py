"""Frames with their poses. `formats.recording.open_recording` picks the reader that a path needs."""
