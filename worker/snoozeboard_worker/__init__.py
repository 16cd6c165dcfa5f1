"""Celery workers: claim a job, do it, record the result."""
