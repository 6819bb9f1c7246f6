# OREN, tuned for a CPU.
name: oren
