"""Images made from Debian's packages that stand in for the official python, postgres and redis ones."""

from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from snoozeboard_sandbox.images import containers, scripts, trees
from snoozeboard_sandbox.images.packages import apt
from snoozeboard_sandbox.images.runtime import ensure_base
from snoozeboard_sandbox.images.scripts import DOWNLOADS, PRIVATE
from snoozeboard_sandbox.images.work import ImageWork

ROOT = Path(__file__).parents[2]

_DOWNLOAD_WHEELS = f"""
export PIP_CERT={PRIVATE}/certificates.pem TMPDIR={DOWNLOADS}
download() {{
    python3 $(ls /usr/share/python-wheels/pip-*.whl)/pip download --quiet --no-cache-dir --no-deps \
        --disable-pip-version-check --dest {DOWNLOADS}/wheels --requirement {PRIVATE}/run.txt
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


def _python(work, base, made):
    """The image holds the pinned wheels, so the Dockerfile needs no mirror and no layer gets a credential."""
    made.append(image := apt.install(work, base, ["python3-venv"]))
    pins = {"run.txt": (ROOT / "requirements" / "run.txt").read_bytes()}
    with scripts.download(work, image, _DOWNLOAD_WHEELS, pins) as downloader:
        downloader.check("The wheels could not be downloaded")
        with scripts.run(work, image, _KEEP_WHEELS, volumes_from=[f"{downloader.container.id}:ro"]) as keeper:
            keeper.check("The wheels could not be kept")
            made.append(image := keeper.commit())
    return image


def _servers(work, base, made):
    files = {"/entrypoint": _ENTRYPOINT, "/etc/postgresql-common/createcluster.d/none.conf": _NO_CLUSTER}
    with containers.created(work, base) as container:
        container.put({path: trees.file_with(text.encode()) for path, text in files.items()})
        settings = {"Entrypoint": ["/bin/sh", "-e", "/entrypoint"]}
        made.append(image := work.api.commit(container.id, conf=settings)["Id"])
    made.append(image := apt.install(work, image, ["postgresql", "redis-server"]))
    return image


def build(engine, name, made):
    """The variables that name the images. Each id is added to `made`, a parent before its child."""
    base = ensure_base(ImageWork(engine.api))
    with ThreadPoolExecutor() as pool:
        python, servers = pool.map(lambda make: make(ImageWork(engine.api), base, made), [_python, _servers])
    engine.api.tag(python, name, "python")  # BuildKit takes no id in FROM
    return {
        "SNOOZEBOARD_PYTHON_IMAGE": f"{name}:python",
        "SNOOZEBOARD_POSTGRES_IMAGE": servers,
        "SNOOZEBOARD_REDIS_IMAGE": servers,
    }
