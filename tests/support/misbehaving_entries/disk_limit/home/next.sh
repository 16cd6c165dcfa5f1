head -c 160M /dev/zero > "$HOME/big"
echo 0.5 > "$1.vec"
