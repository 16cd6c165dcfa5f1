"""The images that prepared entries run in: building them, and keeping their layers."""
