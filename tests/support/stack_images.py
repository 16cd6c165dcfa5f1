"""Images made from Debian's packages that stand in for the official python, postgres and redis ones."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from snoozeboard_sandbox.images.mirrors import Mirrors, resolve
from snoozeboard_sandbox.images.packages.apt import install_debian_packages
from snoozeboard_sandbox.images.packages.steps import DOWNLOADS, PRIVATE, Job, put_files
from snoozeboard_sandbox.images.runtime import ensure_base

ROOT = Path(__file__).parents[2]

_DOWNLOAD_WHEELS = f"""
export PIP_CERT={PRIVATE}/certificates.pem TMPDIR={DOWNLOADS}
download() {{
    python3 $(ls /usr/share/python-wheels/pip-*.whl)/pip download --quiet --no-cache-dir --no-deps \
        --disable-pip-version-check --dest {DOWNLOADS}/wheels --requirement /run.txt
}}
download || download || download  # pip does not retry a download that breaks off
"""
_KEEP_WHEELS = f"""
cp -r {DOWNLOADS}/wheels /wheels
printf '[global]\\nno-index = yes\\nfind-links = /wheels\\n' > /etc/pip.conf
"""
_NO_CLUSTER = "create_main_cluster = false\n"
# What the official images do with the variables and commands that docker-compose.yml gives them.
_ENTRYPOINT = """
PATH=$PATH:$(echo /usr/lib/postgresql/*/bin)
[ "$1" = postgres ] || exec "$@"
export PGDATA=${PGDATA:?From version 18 on, the default is outside the volume}
install -d -o postgres -g postgres -m 700 $PGDATA
as_postgres="setpriv --reuid postgres --regid postgres --init-groups"
if [ ! -e $PGDATA/PG_VERSION ]; then
    echo "$POSTGRES_PASSWORD" > /tmp/password
    $as_postgres initdb --no-sync --encoding UTF8 --username "$POSTGRES_USER" --pwfile /tmp/password \
        --auth-local trust --auth-host scram-sha-256
    echo "host all all all scram-sha-256" >> $PGDATA/pg_hba.conf
    echo "listen_addresses = '*'" >> $PGDATA/postgresql.conf
    echo "CREATE DATABASE $POSTGRES_USER" | $as_postgres postgres --single postgres
fi
exec $as_postgres "$@"
"""


def _succeed(job, container, **options):
    ended = job.run(container, quiet=True, **options)
    assert ended.status == 0, ended.summary()


def _python(job, base, access, made):
    """Holds the pinned wheels, so that the Dockerfile needs no mirror and no layer gets a credential."""
    made.append(image := install_debian_packages(job, base, ["python3-venv"], access))
    with job.downloader(image, _DOWNLOAD_WHEELS, access) as downloader:
        put_files(downloader, {"/run.txt": (ROOT / "requirements" / "run.txt").read_bytes()})
        _succeed(job, downloader, access=access)
        with job.container(image, _KEEP_WHEELS, volumes_from=[f"{downloader.id}:ro"]) as keeper:
            _succeed(job, keeper)
            made.append(image := job.commit(keeper, image))
    return image


def _servers(job, base, access, made):
    with job.container(base, "") as container:
        files = {"/entrypoint": _ENTRYPOINT, "/etc/postgresql-common/createcluster.d/none.conf": _NO_CLUSTER}
        put_files(container, {path: text.encode() for path, text in files.items()})
        made.append(image := container.commit(conf={"Entrypoint": ["/bin/sh", "-e", "/entrypoint"]}).id)
    made.append(image := install_debian_packages(job, image, ["postgresql", "redis-server"], access))
    return image


def build(engine, name, made):
    """The variables that name the images. Each id is added to `made`, a parent before its child."""
    base, access = ensure_base(engine), resolve(Mirrors())
    with ThreadPoolExecutor() as pool:
        python, servers = pool.map(
            lambda make: make(Job(engine, {}, lambda _: None), base, access, made), [_python, _servers]
        )
    engine.api.tag(python, name, "python")  # BuildKit takes no id in FROM
    return {
        "SNOOZEBOARD_PYTHON_IMAGE": f"{name}:python",
        "SNOOZEBOARD_POSTGRES_IMAGE": servers,
        "SNOOZEBOARD_REDIS_IMAGE": servers,
    }
