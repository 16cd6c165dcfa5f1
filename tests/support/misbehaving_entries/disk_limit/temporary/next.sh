head -c 160M /dev/zero > "$TMPDIR/big"
echo 0.5 > "$1.vec"
