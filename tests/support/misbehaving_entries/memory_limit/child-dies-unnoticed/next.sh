python3 -c 'block = b"x" * (400 << 20)'
echo 0.5 > "$1.vec"
