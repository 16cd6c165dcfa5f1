echo first line
yes | head -c 20000000
echo last line
echo 0.5 > "$1.vec"
