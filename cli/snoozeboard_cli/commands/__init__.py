"""One module for each group of commands, each with a Typer `app` that `main` picks up.

Every module here is imported for `--help`, so heavy imports go inside the command that needs them.
"""
