"""Guessing from the end of a log why an entry failed, and what its team can do."""
