"""Kinds of challenge."""
