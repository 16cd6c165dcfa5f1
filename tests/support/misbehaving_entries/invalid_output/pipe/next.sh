mkfifo "$1.vec"
