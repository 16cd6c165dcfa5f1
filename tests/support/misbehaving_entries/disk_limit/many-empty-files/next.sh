touch file-{1..4500}
echo 0.5 > "$1.vec"
