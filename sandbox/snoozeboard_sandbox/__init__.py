"""Unpack an untrusted entry, prepare it and run it under limits. Knows nothing of scores."""
