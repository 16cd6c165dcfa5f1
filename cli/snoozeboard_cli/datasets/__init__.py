"""What `snoozeboard dataset` does: auditing an organiser's records, and splitting them.

Both start from a `Dataset`, whose `sources` find the records as loading a challenge would.
"""
