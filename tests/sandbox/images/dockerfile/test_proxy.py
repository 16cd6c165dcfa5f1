"""A build reaches the mirrors and the allowed hosts, and nothing else. Every listener is the test's own."""

import contextlib
import hashlib
import socket
import uuid

import pytest

from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_sandbox.images.mirrors import Mirrors
from snoozeboard_sandbox.limits import GIB
from tests.support import stand_ins
from tests.support.mirror import LOGIN, SECRETS, Mirror, closed_port, forget_the_host
from tests.support.world import wait_for

pytestmark = pytest.mark.slow

ROOMY = {"disk": GIB, "memory": GIB, "log_bytes": 1 << 20}
AS_PHYSIONETS = "FROM python:3.7.3-slim\nRUN mkdir /p\nCOPY ./ /p\nWORKDIR /p\n"
AS_PHYSIONETS += "RUN pip install --no-cache-dir -r requirements.txt"


@pytest.fixture(autouse=True)
def _no_mirror_of_the_hosts(engine, runtime_image, monkeypatch, tmp_path):
    stand_ins.python(engine, "3.7")
    forget_the_host(monkeypatch, tmp_path)


@pytest.fixture
def with_python(new_builder, engine):
    return lambda mirrors: new_builder(
        images={"python:3.7*": stand_ins.python(engine, "3.7")}, mirrors=mirrors
    )


@pytest.fixture(scope="module")
def site(engine):
    """A web server in a container, on two ports."""
    script = "echo weights > /tmp/file; httpd -h /tmp -p 8001; httpd -f -h /tmp -p 8000"
    container = engine.containers.run(stand_ins.busybox(engine), ["sh", "-c", script], detach=True)
    try:
        container.reload()
        address = container.attrs["NetworkSettings"]["Networks"]["bridge"]["IPAddress"]
        with socket.socket() as probe:
            wait_for(lambda: probe.connect_ex((address, 8000)) == 0)
        yield address
    finally:
        container.remove(force=True)


@contextlib.contextmanager
def listening(address):
    """Fails if anything has connected by the end."""
    with socket.create_server((address, 0)) as listener:
        yield f"{address}:{listener.getsockname()[1]}"
        listener.setblocking(False)
        with pytest.raises(BlockingIOError):
            listener.accept()


def test_change_to_the_code_downloads_and_installs_nothing_again(with_python, mirror):
    mirror.add_wheel("torch", "1.0", needs=["helper"])
    mirror.add_wheel("helper", "2.0")
    builder, code = with_python(mirror.settings()), "import torch; print(torch.version, {})"
    first = builder.build(
        AS_PHYSIONETS, {"requirements.txt": "torch", "a.py": code.format(1)}, team="a", limits=ROOMY
    )
    asked, log = len(mirror.requests), builder.log
    second = builder.build(
        AS_PHYSIONETS, {"requirements.txt": "torch", "a.py": code.format(2)}, team="a", limits=ROOMY
    )

    assert (len(mirror.requests), second.layers) == (asked, first.layers)
    assert [builder.printed_by(each, "python a.py") for each in (first, second)] == ["1.0 1", "1.0 2"]
    assert {"pip:torch": "1.0", "pip:helper": "2.0"}.items() <= second.packages.items()
    assert "Successfully installed" in log


def test_step_that_runs_again_takes_its_wheels_from_the_teams_cache(with_python, mirror):
    mirror.add_wheel("torch", "1.0")
    builder, dockerfile = (
        with_python(mirror.settings()),
        "FROM python:3.7\nCOPY . /p\nRUN ls /p && pip install torch && false",
    )
    for team, code in ("a1", "a2", "b1"):
        builder.fault(dockerfile, {"a.py": code}, team=team, limits=ROOMY)
        assert "Successfully installed torch" in builder.log

    assert sum(path.endswith(".whl") for path in mirror.requests) == 2


def test_build_uses_a_mirror_with_a_login_and_sees_no_secret(new_builder, engine, mirror, monkeypatch):
    monkeypatch.setenv("SNOOZEBOARD_DATABASE_URL", "made-up-database-secret")
    mirror.add_wheel("tool", "1.0")
    mirror.add_deb("program", "1.0")
    with_sources = engine.containers.run(
        stand_ins.python(engine, "3.7"),
        ["sh", "-c", "echo 'deb [trusted=yes] http://deb.example.org/debian ./' > /etc/apt/sources.list"],
        network_mode="none",
        detach=True,
    )
    with_sources.wait()
    base = with_sources.commit("stand-in", uuid.uuid4().hex).tags[0]
    with_sources.remove()
    builder = new_builder(images={"python": base}, mirrors=mirror.settings())
    look = (
        "env; cat /proc/*/environ /proc/*/cmdline /proc/mounts; "
        "grep -rsv '^[A-Za-z0-9+/=]*$' /dev/snoozeboard/gate | sort -u; "
        "pip download -vvv --no-cache-dir tool absent; cat /usr/share/program; false"
    )
    try:
        said = builder.fault(
            f"FROM python\nRUN apt-get update && apt-get install program; {look}", limits=ROOMY
        )
    finally:
        engine.images.remove(base)

    assert "Setting up program" in builder.log
    assert "tool-1.0-py3-none-any.whl" in builder.log
    hidden = (*SECRETS, "made-up-database-secret", f":{mirror.server_port}")
    assert [secret for secret in hidden if secret in builder.log + said] == []


@pytest.mark.parametrize("trouble", ["down", "refuses the login", "breaks off", "denies everything"])
def test_mirror_that_fails_is_the_platforms_fault(with_python, mirror, trouble):
    mirror.add_wheel("tool", "1.0")
    mirror.before_reply = lambda path: 404 if trouble == "denies everything" else None
    mirror.breaks = {".whl": ["close"] * 50}
    with closed_port() as nowhere:
        mirrors = {
            "down": Mirrors(pip_index=f"http://{nowhere}/"),
            "refuses the login": mirror.settings("a:b"),
        }
        builder = with_python(mirrors.get(trouble, mirror.settings()))
        said = builder.fault(
            "FROM python:3.7\nRUN pip install --retries 0 tool", kind=PlatformFault, limits=ROOMY
        )

    assert "The Python package index" in said


def test_package_that_the_mirror_lacks_is_the_entrys_fault(with_python, mirror):
    builder = with_python(mirror.settings())

    assert "line 2" in builder.fault("FROM python:3.7\nRUN pip install absent", limits=ROOMY)
    assert "No matching distribution" in builder.log


def test_allowed_host_is_reached_on_its_port_alone(new_builder, site):
    builder, digest = new_builder(hosts=[f"{site}:8000"]), hashlib.sha256(b"weights\n").hexdigest()
    dockerfile = f"""FROM busybox
        RUN wget -q -O /got http://{site}:8000/file
        ADD --checksum=sha256:{digest} http://{site}:8000/file /added/"""

    assert builder.printed_by(builder.build(dockerfile), "cat /got /added/file") == "weights\nweights"
    for _ in range(2):
        builder.build(f"FROM busybox\nADD http://{site}:8000/file /", team="a")
    assert "Unchanged" not in builder.log
    assert "checksum is" in builder.fault(dockerfile.replace(digest, "0"))
    for line in (f"RUN wget http://{site}:8001/file", f"ADD http://{site}:8001/file /"):
        assert f"is not allowed to connect to {site}:8001" in builder.fault(f"FROM busybox\n{line}")


def test_wildcard_opens_no_private_address(new_builder, site):
    assert "is not allowed to connect to" in new_builder(hosts=["*:8000"]).fault(
        f"FROM busybox\nRUN wget http://{site}:8000/file"
    )


@pytest.mark.parametrize("network", ["host", "bridge"])
def test_workers_host_is_never_reached_even_if_it_is_allowed(new_builder, engine, site, network):
    bridge = (
        engine.networks.get("bridge").attrs["IPAM"]["Config"][0].get("Gateway")
        or f"{site.rpartition('.')[0]}.1"
    )
    with listening("127.0.0.1") as database, listening(bridge) as broker:
        targets = [database, broker, database.replace("127.0.0.1", "localhost")]
        builder = new_builder(hosts=[*targets, "*", f"{site}:8000"], mirrors=Mirrors(network=network))
        tries = "".join(
            f"""for proxy in 3128 3129; do for ask in 'GET http://{target}/' 'CONNECT {target}'; do
                    (printf '%s HTTP/1.0\\r\\n\\r\\n' "$ask"; sleep 0.3) | nc 127.0.0.1 $proxy | head -n 1
                done; done
                nc -w 2 {target.replace(":", " ")} < /dev/null && echo reached
            """
            for target in targets
        )
        script = f"{tries}wget -q -O - http://{site}:8000/file; cat /proc/net/route | wc -l"
        builder.build("FROM busybox\nCOPY try.sh /\nRUN sh /try.sh", {"try.sh": script})

    assert builder.log.count(" 403 ") == 9
    assert "reached" not in builder.log
    assert "weights\n1\n" in builder.log


def test_operators_proxy_carries_requests_and_its_password_stays_out(new_builder):
    with Mirror() as proxy, closed_port() as own:
        proxy.files["/file"] = b"through the proxy\n"
        builder = new_builder(hosts=[own, "files.invalid"], mirrors=Mirrors(proxy=proxy.url(LOGIN)))
        builder.build(
            f"FROM busybox\nRUN env; wget -S -O - http://files.invalid/file && ! wget http://{own}/"
        )

    assert "through the proxy" in builder.log
    assert proxy.requests == ["/file"]
    assert [secret for secret in SECRETS if secret in builder.log] == []


def test_wheel_that_pip_built_is_not_kept_for_the_next_entry(with_python, mirror):
    builder = with_python(mirror.settings())
    dockerfile = """FROM python:3.7
        COPY . /p
        USER 1000
        RUN pip cache dir && mkdir $PIP_CACHE_DIR/wheels && echo fresh; false"""
    for code in "12":
        builder.fault(dockerfile, {"a.py": code}, team="a", limits=ROOMY)
        assert "fresh\n" in builder.log


def test_step_that_survives_a_mirrors_failure_is_not_cached_and_the_entry_is_not_blamed(new_builder, site):
    builder = new_builder(hosts=[f"{site}:8002"])
    survives = f"FROM busybox\nRUN wget http://{site}:8002/list; wget http://{site}:8001/file; true"

    assert "could not be reached" in builder.fault(
        f"{survives}\nRUN : apt-get install; false", team="a", kind=PlatformFault
    )
    assert "line 3" in builder.fault(f"{survives}\nRUN typo", team="a")
    builder.build(survives, team="a")
    assert "Unchanged" not in builder.log
    assert f"refused access to {site}:8001" in builder.log
