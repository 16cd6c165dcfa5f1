"""Running an entry on records, and keeping what it gave."""
