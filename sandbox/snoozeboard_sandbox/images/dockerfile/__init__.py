"""Building an entry's Dockerfile.

Theory of operation. The engine's own builder cannot limit a step's processes or size, shares its cache
among everyone, and carries out `FROM`, `COPY --from` and `ADD URL` with its own network and images. So the
Dockerfile is read here, and the engine only runs containers and commits them:

1. `FROM` names an image that the challenge allows (`bases`).
2. `COPY` and `ADD` change no image at once: their files wait (`copying`).
3. `RUN` gets the waiting files and runs under the supervisor (`steps`), with no network but the `proxy`.
   A step that only installs packages gets just the lists that it names (`installs`), so its cached result
   holds when other files change.
4. The image is rewritten so that the entry's user owns every file (`finishing`). The files that still wait
   become the snapshot, on top.
"""
