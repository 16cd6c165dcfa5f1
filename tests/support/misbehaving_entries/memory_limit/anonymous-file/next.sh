# The memory belongs to no process, and this one asks not to be the one that is killed for it.
echo 0 > /proc/self/oom_score_adj
exec python3 -c '
import os, time
file = os.memfd_create("ballast")
for _ in range(400):
    os.write(file, bytes(1 << 20))
time.sleep(60)'
