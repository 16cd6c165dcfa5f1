echo 0.5 > vector-from-setup.vec
