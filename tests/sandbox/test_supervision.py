"""What the worker takes from a supervisor, whatever that announced."""

import json
from types import SimpleNamespace

import pytest

from snoozeboard_sandbox.contract import record_command
from snoozeboard_sandbox.errors import Interrupted
from snoozeboard_sandbox.limits import Limits
from snoozeboard_sandbox.supervision import Enclosure, supervise
from snoozeboard_sandbox.supervisor import wire


def take(output, result):
    messages = iter(
        [
            (wire.READY, b"[1, true]"),
            (wire.REPORT, json.dumps(wire.Report("exit", output="file")).encode()),
            (wire.DATA, output),
            (wire.DATA, b""),
        ]
    )
    channel = SimpleNamespace(send=lambda *_: None, receive=lambda: next(messages))
    enclosure = Enclosure(channel=channel, limits=Limits(output_bytes=1000), meter="processes")
    supervise(enclosure, record_command("a", []), result=result, on_log=print)


def test_a_vector_is_taken_up_to_the_limit_and_not_a_byte_further(tmp_path):
    result = tmp_path / "a.vec"
    take(b"0" * 1000, result)
    assert result.stat().st_size == 1000
    with pytest.raises(Interrupted, match="does not match what it declared"):
        take(b"0" * 1001, result)
    assert not result.exists()
