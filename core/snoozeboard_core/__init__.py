"""The rules of a challenge, their tables and the file store."""
