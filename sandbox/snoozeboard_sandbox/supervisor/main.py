"""A supervisor's life, from its spec to its last message."""

from __future__ import annotations

import contextlib
import json
import os
import signal

from snoozeboard_sandbox.supervisor import layout, results, wire
from snoozeboard_sandbox.supervisor.confine import Script
from snoozeboard_sandbox.supervisor.link import Link, WorkerGone
from snoozeboard_sandbox.supervisor.meter import Meter, find_cgroup
from snoozeboard_sandbox.supervisor.watch import Watch

_STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM)


def main() -> None:
    for number in _STOP_SIGNALS:
        signal.signal(number, _interrupt)
    os.umask(0o022)
    link = Link()
    try:
        _serve(wire.Spec(*json.loads(link.receive_data())), link)
    except (WorkerGone, ConnectionError):
        os._exit(1)
    except Exception as error:
        kind = wire.HOST_FAULT if isinstance(error, wire.HostFault) else wire.FAULT
        kind = wire.UNMOUNTED if isinstance(error, wire.Unmounted) else kind
        with contextlib.suppress(OSError):
            link.send(kind, f"{error} ({type(error).__name__})".encode(errors="replace"))
        os._exit(1)
    os._exit(0)


def _interrupt(number: int, _frame: object) -> None:
    # A host that shuts down signals the entry too, which must not pass for a crash.
    raise RuntimeError(f"The sandbox got signal {number} from outside.")


def _serve(spec: wire.Spec, link: Link) -> None:
    if spec.contained and os.getpid() != 1:
        raise RuntimeError("The supervisor is not the first process of a container.")
    if spec.builder:  # root in a build can signal us, so the sender must be looked at
        signal.pthread_sigmask(signal.SIG_BLOCK, _STOP_SIGNALS)
    layout.lay_out(spec, link)
    script = Script(spec)
    meter = _meter(spec, script)
    meter.user = 0 if spec.builder else wire.ENTRY_USER
    link.send_json(wire.READY, [script.pid, type(meter) is not Meter])
    link.receive()
    report = Watch(spec, link, script, meter).run()
    if spec.builder:
        if (sent := signal.sigtimedwait(_STOP_SIGNALS, 0)) and not sent.si_pid:
            _interrupt(sent.si_signo, None)
        layout.end_build(spec)
    elif report.ended == "exit" and report.status == 0:
        report = report._replace(output=results.examine(spec))
    link.send_json(wire.REPORT, report)
    if report.output == "file":
        results.send(spec, link.for_files)

    # The engine's figures and the instruction counter go when we do.
    with contextlib.suppress(WorkerGone):
        while True:
            link.receive()


def _meter(spec: wire.Spec, script: Script) -> Meter:
    if spec.meter == "processes":
        from snoozeboard_sandbox.supervisor.processes import Descendants

        return Descendants(script.pid)
    return (find_cgroup() if spec.meter == "cgroup" else None) or Meter()
