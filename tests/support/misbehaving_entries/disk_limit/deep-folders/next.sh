mkdir -p "$(printf 'd/%.0s' {1..200})"
echo 0.5 > "$1.vec"
