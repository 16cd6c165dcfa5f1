"""Running, backing up and restoring the service."""
