yes 0.5 | head -c 2M > "$1.vec"
