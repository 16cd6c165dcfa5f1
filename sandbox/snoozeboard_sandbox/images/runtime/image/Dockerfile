# The default runtime: what every entry finds before it declares anything.
#
# `docker build` makes it from this folder alone. Snoozeboard builds only the first stage, and installs the
# two lists as it does an entry's, so that a mirror's credentials cannot reach a layer.
# That stage is sent this file alone, so it cannot COPY.
ARG BASE=debian:trixie-slim
FROM ${BASE} AS configured

# setup.sh has no network, so pip builds with the installed setuptools and gives up on an index at once.
# (pip reads `no-build-isolation = no` as "isolation: no".)
RUN printf '%s\n' '[global]' 'break-system-packages = yes' 'disable-pip-version-check = yes' \
    'no-build-isolation = no' 'root-user-action = ignore' 'retries = 0' > /etc/pip.conf
ENV LANG=C.UTF-8

FROM configured
COPY dependencies.txt requirements.txt /usr/share/snoozeboard/
RUN set -e; cd /usr/share/snoozeboard; \
    apt-get update; \
    DEBIAN_FRONTEND=noninteractive apt-get install --yes --no-install-recommends \
        $(sed 's/#.*//' dependencies.txt); \
    rm -rf /var/lib/apt/lists/*; \
    pip3 install --retries 5 --no-cache-dir --ignore-installed --no-deps --only-binary :all: \
        --requirement requirements.txt
