# Never over the limit in files that have a name or a descriptor.
exec python3 -c '
import ctypes, os, time
for number in range(4):
    file = os.open(f"hidden-{number}", os.O_RDWR | os.O_CREAT)
    os.write(file, bytes(8 << 20))
    ctypes.CDLL(None).mmap(None, ctypes.c_size_t(8 << 20), 1, 1, file, ctypes.c_long(0))
    os.close(file)
    os.unlink(f"hidden-{number}")
time.sleep(60)'
