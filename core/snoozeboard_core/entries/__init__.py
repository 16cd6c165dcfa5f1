"""An entry from its upload to its end, and what its team sees of it."""
