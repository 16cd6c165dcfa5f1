mkdir "$1.vec"
