python3 -c 'import time; block = b"x" * (400 << 20); time.sleep(60)'
