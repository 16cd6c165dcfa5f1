truncate -s 1T "$1.vec"
