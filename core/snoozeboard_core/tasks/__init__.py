"""Kinds of challenge: the interface, and a module for each, named as `task` names it in a challenge file."""
