"""Installing the Debian and Python packages that an entry declares."""
