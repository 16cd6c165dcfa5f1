"""Ending cleanly when asked to."""

import os
import signal
import threading


def stop_signal() -> threading.Event:
    """Set by Ctrl-C, SIGTERM or a closed terminal. From now on, none of them interrupts a clean-up."""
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
    """Python waits for a pool's threads as it exits, and one may be stuck in a call to a hung engine."""
    timer = threading.Timer(1, os._exit, [0])
    timer.daemon = True
    timer.start()
