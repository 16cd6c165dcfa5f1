head -c 160M /dev/zero > /dev/shm/big
echo 0.5 > "$1.vec"
