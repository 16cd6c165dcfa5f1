echo 0.5 > "$HOME/$1.vec"
