"""Reruns, and what they show about an entry."""
