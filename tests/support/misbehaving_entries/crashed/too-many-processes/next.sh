exec python3 -c '
import os, time
for _ in range(200):
    if not os.fork():
        time.sleep(60)
        os._exit(0)
time.sleep(60)'
