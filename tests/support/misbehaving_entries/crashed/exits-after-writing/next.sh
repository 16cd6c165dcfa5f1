echo 0.5 > "$1.vec"
exit 3
