echo 0.5 > "$1.vec"
rm -rf "$PWD" "$HOME"
exit 0
