echo 0.5 > "$1.vec"
mkdir locked
chmod 000 "$1.vec" locked "$HOME" .
