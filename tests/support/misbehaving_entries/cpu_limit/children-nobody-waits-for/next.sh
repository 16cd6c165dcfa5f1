# With SIGCHLD ignored, no process inherits the children's CPU time.
exec python3 -c '
import os, signal, time
signal.signal(signal.SIGCHLD, signal.SIG_IGN)
for _ in range(100):
    if not os.fork():
        while time.process_time() < 0.05:
            pass
        os._exit(0)
    time.sleep(0.05)'
