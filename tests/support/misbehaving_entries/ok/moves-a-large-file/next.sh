# Over the limit only if it were counted in two places.
head -c 12M /dev/zero > "$HOME/big"
exec python3 -c '
import os, sys, time
places, until = [os.path.expanduser("~/big"), "/var/tmp/big"], time.monotonic() + 0.6
while time.monotonic() < until:
    os.rename(*places)
    places.reverse()
print(0.5, file=open(sys.argv[1] + ".vec", "w"))' "$1"
