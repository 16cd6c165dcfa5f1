"""Running a server: checks at start-up, clean-up and backups."""
