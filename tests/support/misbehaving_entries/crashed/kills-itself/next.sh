# Looks like a kill for memory, and is not.
kill -9 $$
