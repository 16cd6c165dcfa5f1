"""Ending cleanly when asked to."""

import signal
import threading


def stop_signal() -> threading.Event:
    """Set by Ctrl-C, SIGTERM or a closed terminal. From now on, none of them interrupts a clean-up."""
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if number is not signal.SIGHUP or signal.getsignal(number) is not signal.SIG_IGN:  # as under nohup
            signal.signal(number, lambda *_: stop.set())
    return stop
