head -c 32M /dev/zero >> "$1.hea"
echo 0.5 > "$1.vec"
