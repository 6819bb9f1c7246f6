"""Running each job of a suite in a process of its own, so that a crash or a hang costs only that job.

The `supervisor` starts a `worker` through `isolation`. On Linux the worker is forked from a server that has
imported `preload`, and for the standard benchmark `preload_flight` too.
"""
