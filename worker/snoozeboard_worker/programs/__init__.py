"""The steps that run an organiser's commands."""
