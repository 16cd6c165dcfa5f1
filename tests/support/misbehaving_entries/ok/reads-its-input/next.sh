cat
echo 0.5 > "$1.vec"
