"""The images that prepared entries run in."""
