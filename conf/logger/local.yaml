# The run folder only.
name: local
