"""The figures of a run and of a suite.

`scene` holds the geometry that a run's `overview` and interactive `charts` draw. `suite` draws a suite's
charts, with the `illustrations` from its runs. `styles` gives each series its colour.
"""
