"""Suites of experiments, from the suite file to the verdict.

`conductor` lists the steps. `schema` types the suite file, `jobs` expands it into runs, and `processes` runs
each in isolation. A job is either a task or one of the side-by-side `measures`. Afterwards `standard` writes
the scorecards, and `baseline` looks for regressions.
"""
