# The default runtime: what every entry finds before it declares anything.
#
# `docker build` makes it from this folder alone. Snoozeboard installs the two lists into BASE beforehand,
# where a mirror's credentials cannot reach a layer, and then nothing is left here to download.
ARG BASE=debian:trixie-slim
FROM ${BASE}

COPY dependencies.txt requirements.txt /usr/share/snoozeboard/

# setup.sh has no network, so pip builds with the installed setuptools and gives up on an index at once.
# (pip reads `no-build-isolation = no` as "isolation: no".)
RUN set -e; cd /usr/share/snoozeboard; \
    debian=$(grep -v '^#' dependencies.txt); \
    if ! dpkg --status $debian > /dev/null 2>&1; then \
        apt-get update; \
        DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends $debian; \
        rm -rf /var/lib/apt/lists/*; \
    fi; \
    printf '%s\n' '[global]' 'break-system-packages = yes' 'disable-pip-version-check = yes' \
        'no-build-isolation = no' 'root-user-action = ignore' > /etc/pip.conf; \
    wheels='--quiet --no-cache-dir --only-binary :all: --requirement requirements.txt'; \
    pip3 install --no-index $wheels 2> /dev/null || pip3 install --ignore-installed $wheels; \
    echo 'retries = 0' >> /etc/pip.conf

ENV LANG=C.UTF-8
