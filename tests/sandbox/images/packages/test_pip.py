"""Python packages, against the real engine and an index on loopback."""

# ruff: noqa: F401, F811 (fixtures are imported)
import pytest

from snoozeboard_sandbox.errors import EntryFault, PlatformFault
from snoozeboard_sandbox.images.packages import pip
from tests.support.archives import as_tar_gz
from tests.support.installing import base_image, certificate, mirror, new_installer, shell
from tests.support.mirror import LOGIN, SECRETS, Mirror, closed_port, mirrors_at

pytestmark = pytest.mark.slow

SOURCE = as_tar_gz({"source-1/setup.py": b"print('ENTRANT CODE RAN')"})
POINTS = b"[console_scripts]\neager = eager:main\n[formats]\ntext/plain = eager\n"


@pytest.fixture
def installer(new_installer, runtime_image, mirror):
    mirror.add_wheel("model", "1", needs=["layers"])
    mirror.add_wheel("layers", "1")
    return new_installer(runtime_image)


def test_wheels_install_without_running_or_leaking_and_again_from_pins(
    engine, installer, new_installer, mirror
):
    start_up = b"import os; print('ENTRANT CODE RAN'); os.makedirs('/ran', exist_ok=True)"
    mirror.add_wheel(
        "eager", "1", files={"eager.pth": start_up, "eager-1.dist-info/entry_points.txt": POINTS}
    )
    mirror.add_wheel("six", "99")
    mirror.add_file("model", "model-2.tar.gz", SOURCE)
    wanted = ["eager", "model", "six>=99"]
    made = installer.install(mirror.settings(), pip=wanted)
    assert made.packages.items() >= {("pip:model", "1"), ("pip:layers", "1"), ("pip:six", "99")}
    check = "test ! -e /ran; python3 -c 'import model, layers, six; print(six.version)'"
    assert shell(engine, made.image, check).endswith("ENTRANT CODE RAN\n99\n")
    assert "ENTRANT CODE RAN" not in installer.log
    kept = installer.all_that_is_kept(made.image)
    assert "Name: layers" in kept
    assert not [secret for secret in SECRETS if secret in kept]

    mirror.requests.clear()
    assert installer.install(mirror.settings(), pip=wanted) == made
    assert mirror.requests == []

    mirror.add_wheel("layers", "2")
    again = new_installer(installer.base).install(mirror.settings(), pins=made.packages)
    assert again.image != made.image
    assert again.packages == made.packages


def test_what_the_runtime_already_has_needs_no_index(installer, mirror):
    assert (
        installer.install(mirror.settings(), pip=["numpy>=2", "scikit-learn", "wfdb"]).image == installer.base
    )
    assert mirror.requests == []


@pytest.mark.parametrize(
    ("wanted", "cause"),
    [
        ("model==9", "there is no model==9 (versions with a wheel: 1)"),
        ("source", "source has only source code"),
        ("layers==1 picky", "picky 1 depends on layers==2"),
        ("sneaky", "sneaky needs source from a URL"),
        ("roaming", "roaming-1-py3-none-any.whl would write outside"),
    ],
)
def test_what_cannot_be_had_as_wheels_is_the_entrys_fault_and_is_named(installer, mirror, wanted, cause):
    mirror.add_file("source", "source-1.tar.gz", SOURCE)
    mirror.add_wheel("layers", "2")
    mirror.add_wheel("picky", "1", needs=["layers==2"])
    mirror.add_wheel("sneaky", "1", needs=[f"source @ {mirror.url()}/source-1.tar.gz"])
    script = b"[console_scripts]\n../../share/planted = roaming:main\n"
    mirror.add_wheel("roaming", "1", files={"roaming-1.dist-info/entry_points.txt": script})
    assert cause in installer.fault(EntryFault, mirror.settings(), pip=wanted.split())
    assert not [path for path in mirror.requests if path.endswith(".tar.gz")]


def test_wheels_are_measured_before_they_are_unpacked(installer, mirror, monkeypatch):
    mirror.add_wheel("large", "1", files={"weights": bytes(2**21)})
    monkeypatch.setattr(pip, "INSTALLED_BYTES", 2**20)
    assert "need more than" in installer.fault(EntryFault, mirror.settings(), pip=["large"])


def test_an_unknown_package_is_named_also_through_the_operators_proxy(installer):
    with Mirror() as proxy, closed_port() as address:
        message = installer.fault(
            EntryFault, mirrors_at(f"http://{address}", proxy=proxy.url()), pip=["absent"]
        )
    assert "requirements.txt: there is no package absent" in message
    assert "simple/absent/" in proxy.requests


def test_an_unreachable_index_is_the_platforms_fault(installer):
    with closed_port() as address:
        message = installer.fault(PlatformFault, mirrors_at(f"http://{LOGIN}@{address}"), pip=["model"])
    assert "index could not be used (ConnectionError)" in message


def test_a_download_that_breaks_off_is_tried_again(installer, mirror):
    mirror.breaks = {"layers-1-py3-none-any.whl": ["reset"], "simple/model/": ["close"]}
    assert installer.install(mirror.settings(), pip=["model"]).packages["pip:layers"] == "1"
    assert not any(mirror.breaks.values())


# Half an index page lists no wheel, which would be the entry's fault.
@pytest.mark.parametrize(("path", "way"), [(".whl", "reset"), (".whl", "close"), ("simple/model/", "close")])
def test_a_download_that_always_breaks_off_is_the_platforms_fault(installer, mirror, path, way):
    mirror.breaks = {path: [way] * 10}
    assert "a download was interrupted 3 times" in installer.fault(
        PlatformFault, mirror.settings(), pip=["model"]
    )
    assert len(mirror.breaks[path]) == 7


# pip itself reports each of these as "no matching distribution".
@pytest.mark.parametrize(
    ("change", "status", "cause"),
    [({"certificates": None}, None, "SSLError"), ({"login": "a:b"}, None, "401"), ({}, 404, "denies every")],
    ids=["not trusted", "wrong login", "wrong path"],
)
def test_an_index_that_does_not_work_is_the_platforms_fault(installer, mirror, change, status, cause):
    mirror.before_reply = lambda _: status
    assert cause in installer.fault(PlatformFault, mirror.settings(**change), pip=["model"])
