"""Running an entry on this machine, with no server."""
