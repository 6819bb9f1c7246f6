"""The default optimiser: a B-spline through the corridor's gates, found by Gauss-Newton steps."""
