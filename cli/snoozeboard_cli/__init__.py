"""The `snoozeboard` command, its HTTP client and the demo."""
