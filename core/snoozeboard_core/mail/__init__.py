"""Emails, from the transaction that causes one to the process that sends it."""
