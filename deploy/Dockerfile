# The image of the API, the workers and the commands. Build it from the repository's root.
# BASE needs Python 3.11 or later with venv, and util-linux.
ARG BASE=python:3.13-slim-trixie
FROM ${BASE}

# HOME is not the shared volume, or the API could plant Docker's and pip's configuration for the workers.
ENV PATH=/opt/snoozeboard/bin:$PATH HOME=/tmp SNOOZEBOARD_HOME=/var/lib/snoozeboard LANG=C.UTF-8
ENTRYPOINT ["snoozeboard"]

COPY requirements/run.txt /usr/src/
RUN set -e; \
    echo "snoozeboard:x:10001:10001::$HOME:/bin/false" >> /etc/passwd; \
    echo "snoozeboard:x:10001:" >> /etc/group; \
    install -d -o snoozeboard -g snoozeboard -m 700 "$SNOOZEBOARD_HOME"; \
    python3 -m venv /opt/snoozeboard; \
    pip install --quiet --no-cache-dir --no-compile --no-deps --requirement /usr/src/run.txt

# The imports check the installation, and cache the byte code of just the modules that are used.
COPY . /usr/src/snoozeboard
RUN set -e; \
    pip install --quiet --no-cache-dir --no-deps --no-build-isolation /usr/src/snoozeboard; \
    env -u PYTHONDONTWRITEBYTECODE python3 -c 'import psycopg, redis, sqlalchemy.dialects.postgresql, \
        snoozeboard_cli.main, snoozeboard_cli.service.home, snoozeboard_cli.service.serving, \
        snoozeboard_core.challenges.loading, \
        snoozeboard_core.storage.s3, snoozeboard_sandbox.docker_sandbox, snoozeboard_worker.service'

USER 10001:10001
