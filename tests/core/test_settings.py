"""docs/settings.md lists every variable with its true default, and a wrong value is named."""

import re
import socket
import subprocess
import tempfile

import pytest

from snoozeboard_cli.main import describe
from snoozeboard_cli.service.home import opened
from snoozeboard_cli.service.processes import broker_program
from snoozeboard_core.errors import CoreError, Invalid
from snoozeboard_core.operations import startup
from snoozeboard_core.settings import Settings, misspelt
from snoozeboard_worker.service import working
from tests.support.postgres import free_port
from tests.support.season import command
from tests.support.stack_images import ROOT
from tests.support.world import wait_for

NAME = r"\bSNOOZEBOARD_[A-Z][A-Z_]*[A-Z]\b"
DEFAULTS = dict(re.findall(rf"^\| `({NAME})` \| ([^|]+) \|", (ROOT / "docs/settings.md").read_text(), re.M))
FIELDS = {f"SNOOZEBOARD_{name.upper()}": name for name in Settings.model_fields}


def named_in(*patterns):
    paths = [path for pattern in patterns for path in ROOT.glob(pattern)]
    return {name for path in paths for name in re.findall(NAME, path.read_text())}


def test_reference_has_a_row_for_every_variable_and_no_other():
    read = named_in(
        "*/snoozeboard_*/**/*.py", "docker-compose.yml", "tests/conftest.py", "tests/support/*.py"
    )
    assert DEFAULTS.keys() == FIELDS.keys() | read


def test_other_pages_name_only_variables_that_exist():
    assert not named_in("README.md", "docs/*.md") - DEFAULTS.keys()


def test_documented_defaults_are_the_real_ones(monkeypatch):
    for variable, name in FIELDS.items():
        if (default := Settings.model_fields[name].default) is not None and name != "home":
            monkeypatch.setenv(variable, DEFAULTS[variable].strip("`"))
            assert getattr(Settings(), name) == default, variable


def test_documented_defaults_of_the_stack_are_the_real_ones():
    given = dict(re.findall(rf"\$\{{({NAME}):-([^}}]+)\}}", (ROOT / "docker-compose.yml").read_text()))
    own = {name: f"`{default}`" for name, default in given.items() if name not in FIELDS}
    assert own
    assert own.items() <= DEFAULTS.items()


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("slots", "0"),
        ("worker_memory", "plenty"),
        ("lease_seconds", "inf"),
        ("keep_outputs_days", "nan"),
        ("data_map", "/data=/mnt"),
        ("metrics_token", "hunter22"),
        ("database_url", "mysql://owl:hunter22@127.0.0.1/owls"),
        ("database_url", "sqlite://"),
        ("database_url", "sqlite:///:memory:"),
        ("broker_url", "owl:hunter22"),
        ("broker_url", "redis://:hunter22/x@127.0.0.1/0"),
        ("broker_url", "redis://127.0.0.1:port/0"),
        ("broker_url", "redis://127.0.0.1/first"),
        ("max_archive_size", "0"),
        ("worker_disk", "0GiB"),
        ("sweep_seconds", "1e300"),
        ("views", "~nobody-of-this-name/views"),
        ("data_map", '{"data": "/mnt"}'),
        ("image", "https://example.org/runtime"),
        ("public_url", "example.org"),
        ("public_url", "ftp://example.org"),
        ("public_url", "https://example.org:x"),
        ("public_url", "https://owl:hunter22@example.org"),
        ("public_url", "https://example.org/?board"),
        ("public_url", "https://example.org//sleep"),
        ("public_url", "https://example.org/../sleep"),
        ("public_url", "https://example.org/a b"),
        ("public_url", "https://example.org\r"),
    ],
)
def test_wrong_value_is_refused_by_name_and_not_quoted(tmp_path, name, value):
    with pytest.raises(Invalid, match=f"SNOOZEBOARD_{name.upper()}") as raised:
        command("clean", home=tmp_path, **{name: value})
    assert "hunter22" not in str(raised.value)


@pytest.mark.parametrize("name", ["long" * 30, "a b#c"])
def test_the_brokers_socket_can_be_bound_whatever_the_home_and_tmpdir(tmp_path, monkeypatch, name):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / name))
    path = Settings(home=tmp_path / name).broker_socket
    with socket.socket(socket.AF_UNIX) as listener:
        listener.bind(str(path))
    path.unlink()
    assert path.as_uri() == f"file://{path}"


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("home", "{file}/home"),
        ("database_url", "sqlite:///{file}"),
        ("database_url", "sqlite:///{file}/absent/db"),
        ("database_url", "postgresql://owl:hunter22@127.0.0.1/owls?ssl=true"),
        ("store_url", "{file}/store"),
        ("broker_url", "redis://:hunter22@127.0.0.1:99999/0"),
        ("broker_url", "redis://:hunter22@127.0.0.1:1/0?colour=red"),
        ("data_map", '{"/data": "{file}-absent"}'),
        ("views", "{file}/views"),
        ("certificates", "{file}"),
        ("pip_index", "owl:hunter22@example.org/simple"),
        ("apt_mirror", "example.org/debian"),
        ("proxy", "socks5://127.0.0.1:1080"),
        ("oci_runtime", "no-such-runtime"),
        ("oci_runtime", "io.containerd.absent.v2"),
        ("install_network", "no-such-network"),
    ],
)
def test_value_that_proves_unusable_stops_a_worker_by_name(tmp_path, monkeypatch, request, name, value):
    if name in ("oci_runtime", "install_network"):
        request.getfixturevalue("engine")
    monkeypatch.setattr("snoozeboard_worker.service.Runner", lambda *_: pytest.fail("it started"))
    (file := tmp_path / "file").write_text("Neither a folder nor a database nor a certificate.\n" * 9)
    monkeypatch.setenv("SNOOZEBOARD_HOME", str(tmp_path / "home"))
    monkeypatch.setenv(f"SNOOZEBOARD_{name.upper()}", value.replace("{file}", str(file)))
    with pytest.raises((CoreError, OSError)) as raised, opened() as installation, working(installation):
        pass
    assert f"SNOOZEBOARD_{name.upper()}" in describe(raised.value)
    assert "hunter22" not in describe(raised.value)


def test_broker_that_refuses_the_password_stops_the_service_but_one_that_is_down_does_not(tmp_path):
    def check(password):
        with opened(Settings(home=tmp_path, broker_url=f"redis://:{password}@127.0.0.1:{port}/0")) as site:
            startup.check(site, worker=False)

    def answers():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    port = free_port()
    check("hunter22")
    flags = ["--bind", "127.0.0.1", "--port", str(port), "--requirepass", "right-one", "--save", ""]
    with subprocess.Popen([broker_program(), *flags], stdout=subprocess.DEVNULL, cwd=tmp_path) as broker:
        try:
            wait_for(answers)
            check("right-one")
            with pytest.raises(Invalid, match=r"SNOOZEBOARD_BROKER_URL.*password"):
                check("hunter22")
        finally:
            broker.terminate()


def test_misspelt_setting_is_noticed_and_no_documented_variable_is_taken_for_one(monkeypatch):
    for name in [*DEFAULTS, "SNOOZEBOARD_SERVICE_HOST", "SNOOZEBOARD_SINGUP", "SNOOZEBOARD_PUBLICURL"]:
        monkeypatch.setenv(name, "x")
    assert misspelt() == {
        "SNOOZEBOARD_SINGUP": "SNOOZEBOARD_SIGNUP",
        "SNOOZEBOARD_PUBLICURL": "SNOOZEBOARD_PUBLIC_URL",
    }
