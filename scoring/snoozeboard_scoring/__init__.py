"""Labels, outputs, tallies and metrics. No database, no Docker."""
