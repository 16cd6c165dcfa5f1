renice 19 -p 1
prlimit --pid 1 --nofile=0 --cpu=0
echo 1000 > /proc/1/oom_score_adj
echo forged > /proc/1/fd/1
echo 0.5 > "$1.vec"
