"""The one pipeline: prepare, train, run, score and compare. It has no database, and returns plain results.

Jobs, `check`, `challenge test` and `verify` all call `stages.Pipeline`, and differ only in their artifacts.
"""
