"""The one pipeline: prepare, train, run, score and compare. It opens no database, and its results are plain.

Jobs, `check`, `challenge test` and `verify` all call `stages.Pipeline`, and differ only in their artifacts.
"""
