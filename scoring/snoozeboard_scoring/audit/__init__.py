"""Checking and dividing an organiser's data set."""
