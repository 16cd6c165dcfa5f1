exec 3> hidden
rm hidden
head -c 32M /dev/zero >&3
sleep 60
