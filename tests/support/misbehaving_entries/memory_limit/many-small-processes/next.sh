for _ in {1..12}; do python3 -c 'import time; block = b"x" * (15 << 20); time.sleep(60)' & done
wait
