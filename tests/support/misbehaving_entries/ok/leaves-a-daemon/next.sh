# The daemon holds the log open, and must not hold up the result.
setsid sleep 600 &
echo 0.5 > "$1.vec"
