"""Ending cleanly when asked to."""

import os
import signal
import threading


def stop_signal() -> threading.Event:
    """Return an event that Ctrl-C, SIGTERM or a closed terminal sets, in place of interrupting."""
    stop, numbers = threading.Event(), {signal.SIGINT, signal.SIGTERM}
    if signal.getsignal(signal.SIGHUP) is not signal.SIG_IGN:  # as it is under nohup
        numbers.add(signal.SIGHUP)

    # Not set by a handler. That would wait for the main thread, which sleeps on if another thread took
    # the signal, as after a pause; and it could interrupt a holder of the event's lock.
    def listen() -> None:
        while True:
            if numbers.intersection(os.read(reader, 64)):
                stop.set()

    reader, writer = os.pipe()
    os.set_blocking(writer, False)
    signal.set_wakeup_fd(writer, warn_on_full_buffer=False)
    for number in numbers:
        signal.signal(number, lambda *_: None)
    threading.Thread(target=listen, name="signals", daemon=True).start()
    return stop


def exit_soon() -> None:
    """Exit within a second. Python would wait for a pool's thread that is stuck on a hung engine."""
    timer = threading.Timer(1, os._exit, [0])
    timer.daemon = True
    timer.start()
