"""A GPU has one holder, whatever cleans the temporary folder and whoever made its lock file."""

import os
import tempfile
import threading

import pytest

from snoozeboard_core.jobs import devices
from snoozeboard_core.jobs.devices import GpuLocks
from tests.support import tiny


@pytest.fixture
def lock(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    return tmp_path / "snoozeboard-gpu-0.lock"


def test_a_lock_file_is_fresh_when_taken_and_kept_so(lock):
    lock.touch()
    with GpuLocks() as hold:
        for renew in (lambda: hold.take_free(["0"]), hold.refresh):
            os.utime(lock, (0, 0))
            renew()
            assert lock.stat().st_mtime > 0


def test_a_hold_refreshes_itself_until_it_is_released(lock, monkeypatch):
    threads, refreshed = set(), threading.Event()
    monkeypatch.setattr(devices, "_REFRESH_SECONDS", 0.01)
    with GpuLocks() as hold:
        hold.refresh = lambda: (threads.add(threading.current_thread()), refreshed.set())
        hold.take_free(["0"])
        assert refreshed.wait(60)
    (thread,) = threads
    thread.join(60)
    assert not thread.is_alive()


def test_a_lock_file_that_was_removed_is_locked_again(lock):
    with GpuLocks() as first, GpuLocks() as second:
        first.take_free(["0"])
        lock.unlink()
        first.refresh()
        assert second.take_free(["0"]) == 0
        first.release()
        assert second.take_free(["0"]) == 1


def test_other_users_can_open_a_lock_file_whatever_the_umask(lock):
    umask = os.umask(0o077)
    try:
        with GpuLocks() as hold:
            hold.take_free(["0"])
    finally:
        os.umask(umask)
    assert lock.stat().st_mode & 0o777 == 0o644


def test_a_lock_file_that_cannot_be_opened_is_a_busy_gpu(lock):
    lock.symlink_to("elsewhere")  # unlike a mode, this stops root too
    with GpuLocks() as hold:
        assert (hold.take_free(["0", "1"]), hold.devices) == (1, ["1"])


def test_the_local_sandbox_hides_every_gpu_from_a_stage_that_has_none(world):
    world.load()
    owls = world.team("Owls")
    entry = owls.submit(
        tiny.entry(tiny.outputs(0.3), before='[ -z "${CUDA_VISIBLE_DEVICES-unset}" ] || exit 1')
    )
    world.work()
    assert owls.entry(entry)["status"] == "scored"
