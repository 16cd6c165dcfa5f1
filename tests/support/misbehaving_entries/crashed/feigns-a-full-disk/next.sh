# Says "No space left on device", on a host that has room.
echo 0.5 > /dev/full
