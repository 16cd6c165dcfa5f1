fallocate --keep-size --length 64M "$1.hea" || exit
echo 0.5 > "$1.vec"
