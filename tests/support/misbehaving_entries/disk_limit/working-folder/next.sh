head -c 160M /dev/zero > big
echo 0.5 > "$1.vec"
