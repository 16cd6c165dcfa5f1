"""The JSON API and the pages, both thin over core."""
