"""Challenges that ask for GPUs. No device is needed: the local sandbox only names those that it was given."""

from tests.support import tiny

# No machine has it, so an engine refuses it with or without a driver.
ABSENT = "GPU-00000000-0000-0000-0000-000000000000"


def with_gpus(data, gpus, **options):
    return tiny.challenge_text(data, **options).replace("[limits]", f"[limits]\ngpus = {gpus}")
