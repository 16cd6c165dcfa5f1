head -c 160M /dev/zero > /var/tmp/big
echo 0.5 > "$1.vec"
