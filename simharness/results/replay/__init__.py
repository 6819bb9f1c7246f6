"""A flight played back: its file in the run folder, the report's player, and videos."""
