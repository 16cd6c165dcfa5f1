exec > /dev/null 2>&1
kill -STOP $$
