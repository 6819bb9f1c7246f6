"""Suites: expanding them into jobs, running those safely, side-by-side measurements and the baseline."""
