trap '' TERM INT HUP
sleep 120
