ln -s /etc/passwd "$1.vec"
