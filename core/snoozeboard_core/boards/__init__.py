"""Scores, final entries and leaderboards."""
