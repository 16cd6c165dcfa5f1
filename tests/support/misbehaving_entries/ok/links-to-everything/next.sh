ln -s / root; ln -s . loop; mkfifo pipe
echo 0.5 > "$1.vec"
