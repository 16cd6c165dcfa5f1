# Ten doublings: far past the limit, and finite without it.
exec python3 -c '
import os, time
first = os.getpid()
for _ in range(10):
    try:
        os.fork()
    except OSError:
        pass
time.sleep(0.3 if os.getpid() == first else 60)
os._exit(1)'
