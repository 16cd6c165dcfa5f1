"""The Docker engine and the containers on it."""
