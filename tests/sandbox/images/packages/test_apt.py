"""Debian packages, the cache and its pruning, against the real engine and a mirror on loopback."""

# ruff: noqa: F401, F811 (fixtures are imported)
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from snoozeboard_sandbox.errors import EntryFault, PlatformFault, Stopped
from snoozeboard_sandbox.images import cache, work
from snoozeboard_sandbox.images.packages import environments
from tests.support.installing import base_image, certificate, mirror, new_installer, shell
from tests.support.mirror import LOGIN, SECRETS, Mirror, closed_port, mirrors_at
from tests.support.sandboxes import wait_until

pytestmark = pytest.mark.slow


@pytest.fixture
def installer(new_installer, base_image, mirror):
    mirror.add_deb("tool", "1:1.0-2~pn0", fields="Depends: library\n")
    mirror.add_deb("library", "1")
    return new_installer(base_image)


def test_packages_install_with_no_network_and_leave_no_credential(engine, installer, mirror):
    look_around = "ls /sys/class/net > /interfaces; { env; cat /run/snoozeboard/*; } > /seen 2>&1; true"
    mirror.add_deb("curious", "1", fields="Depends: tool\n", postinst=f"mkdir -m 777 /open; {look_around}")
    made = installer.install(mirror.settings(), apt=["curious"])
    assert made.packages.items() >= {("apt:curious", "1"), ("apt:tool", "1:1.0-2~pn0"), ("apt:library", "1")}
    assert shell(engine, made.image, "cat /interfaces /usr/share/tool") == "lo\n1:1.0-2~pn0"
    assert shell(engine, made.image, "stat -c %a /open /tmp") == "775\n1777\n"
    kept = installer.all_that_is_kept(made.image)
    assert "DEBIAN_FRONTEND=noninteractive\n" in kept
    assert not [secret for secret in (*SECRETS, f":{mirror.server_port}/") if secret in kept]


def test_packages_come_through_the_operators_proxy(installer):
    with Mirror() as proxy, closed_port() as address:
        proxy.add_deb("tool", "7")
        made = installer.install(mirrors_at(f"http://{address}", proxy=proxy.url()), apt=["tool"])
    assert made.packages["apt:tool"] == "7"
    kept = installer.all_that_is_kept(made.image)
    assert not [secret for secret in SECRETS if secret in kept]


def test_entries_with_one_list_share_one_installation_even_at_the_same_time(installer, mirror):
    with ThreadPoolExecutor() as pool:
        first, second = pool.map(
            lambda _: installer.install(mirror.settings(), apt=["library", "tool"]), "ab"
        )
    assert mirror.requests.count("debian/tool_0.deb") == 1
    mirror.requests.clear()
    assert (
        first == second == installer.install(mirror.settings(login="renewed:login"), apt=["tool", "library"])
    )
    assert installer.install(mirror.settings(), apt=["tool", "library"], pins=first.packages) == first
    assert mirror.requests == []


def test_what_the_image_already_has_needs_no_mirror(installer, mirror):
    assert installer.install(mirror.settings(), apt=["bash"]).image == installer.base
    assert mirror.requests == []


def test_another_worker_gets_the_recorded_versions_though_newer_ones_exist(installer, new_installer, mirror):
    first = installer.install(mirror.settings(), apt=["tool"])
    mirror.add_deb("library", "2")
    mirror.add_deb("tool", "2:0", fields="Depends: library\n")
    other = new_installer(installer.base)
    again = other.install(mirror.settings(), pins=first.packages)
    assert again.image != first.image
    assert again.packages == first.packages
    gone = other.fault(PlatformFault, mirror.settings(), pins=first.packages | {"apt:library": "0.5"})
    assert "library has no version 0.5" in gone
    assert "SNOOZEBOARD_IMAGE" in gone
    assert "not a name and a version" in other.fault(PlatformFault, mirror.settings(), pins={"apt:-o": "1"})


def test_unknown_packages_and_versions_are_the_entrys_fault_and_are_all_named(installer, mirror):
    # apt alone would take the second for a pattern, and the third for "install tool".
    message = installer.fault(EntryFault, mirror.settings(), apt=["absent", "to.l", "tool+", "library=9"])
    assert "There is no Debian package absent, to.l, tool+." in message
    assert "library has no version 9 (available: 1)" in message


@pytest.mark.parametrize(
    ("package", "cause"),
    [
        ({"fields": "Depends: nowhere\n"}, "Depends: nowhere"),
        ({"fields": "Installed-Size: 30000000\n"}, "more than 20 GiB"),
        ({"postinst": "exit 1"}, "awkward cannot be installed"),
    ],
    ids=["unmet dependency", "too large", "failing script"],
)
def test_a_package_that_cannot_be_installed_is_the_entrys_fault(installer, mirror, package, cause):
    mirror.add_deb("awkward", "1", **package)
    assert cause in installer.fault(EntryFault, mirror.settings(), apt=["awkward"])
    assert not installer.images()


def test_an_unreachable_mirror_is_the_platforms_fault(installer):
    with closed_port() as address:
        message = installer.fault(PlatformFault, mirrors_at(f"http://{LOGIN}@{address}"), apt=["tool"])
    assert "The Debian mirror could not be used" in message
    assert "Connection refused" in message


@pytest.mark.parametrize(
    ("change", "cause"), [({"certificates": None}, "certificate"), ({"login": "wrong:login"}, "401")]
)
def test_a_mirror_that_is_not_trusted_or_refuses_us_is_the_platforms_fault(installer, mirror, change, cause):
    assert cause in installer.fault(PlatformFault, mirror.settings(**change), apt=["tool"])


def test_a_mirror_that_lists_a_package_but_lacks_its_file_is_the_platforms_fault(installer, mirror):
    del mirror.files["debian/tool_0.deb"]
    assert "404" in installer.fault(PlatformFault, mirror.settings(), apt=["tool"])


@pytest.mark.parametrize("way", ["reset", "close"])
def test_a_download_that_breaks_off_is_tried_again(installer, mirror, tmp_path, way):
    host = tmp_path / "apt.conf"
    host.write_text(host.read_text().replace('Acquire::Retries "0";', ""))
    mirror.breaks = {"tool_0.deb": [way], "Packages": [way]}
    assert installer.install(mirror.settings(), apt=["tool"]).packages["apt:library"] == "1"
    assert not any(mirror.breaks.values())


def test_a_mirror_with_no_packages_at_all_is_the_platforms_fault(installer, mirror):
    mirror.files["debian/Release"] = mirror.files["debian/Release"].replace(b"Packages", b"Sources")
    assert "SNOOZEBOARD_APT_MIRROR" in installer.fault(PlatformFault, mirror.settings(), apt=["tool"])


def test_a_hanging_installation_ends_when_stopped_or_out_of_time(installer, mirror, monkeypatch):
    stop, over = threading.Event(), threading.Event()
    mirror.before_reply = lambda _: stop.set() or (over.wait(600) and 503)
    try:
        installer.fault(Stopped, mirror.settings(), apt=["tool"], stop=stop)
        monkeypatch.setattr(environments, "INSTALL_SECONDS", 1)
        assert "more than 1 second" in installer.fault(PlatformFault, mirror.settings(), apt=["tool"])
    finally:
        over.set()


def test_pruning_takes_only_this_installations_unused_environments(engine, installer, new_installer, mirror):
    other = new_installer(installer.base)
    ours, theirs = (each.install(mirror.settings(), apt=["library"]).image for each in (installer, other))
    assert cache.prune(engine.api, installer.name, older_than_seconds=3600) == 0
    in_use = engine.containers.create(ours)
    try:
        assert cache.prune(engine.api, installer.name, older_than_seconds=0) == 0
    finally:
        in_use.remove()
    assert cache.prune(engine.api, installer.name, older_than_seconds=0) == 1
    assert (installer.images(), other.images()) == ([], [theirs])
    assert engine.images.get(installer.base)


def test_a_package_that_debian_has_dropped_gets_its_successor_with_a_note(installer, new_installer, mirror):
    mirror.add_deb("libopenblas0", "3")
    mirror.add_deb("old", "1", fields="Breaks: libopenblas-base\n")  # so apt still knows the name
    for _ in ("installed", "from the cache"):
        installer.log = ""
        made = installer.install(mirror.settings(), apt=["libopenblas-base", "tool"])
        assert "Debian no longer has libopenblas-base, so libopenblas0 takes its place" in installer.log
    assert made.packages["apt:libopenblas0"] == "3"
    assert (
        new_installer(installer.base).install(mirror.settings(), pins=made.packages).packages == made.packages
    )
    pinned = installer.fault(EntryFault, mirror.settings(), apt=["libopenblas-base=0.2"])
    assert "Write libopenblas0, with no version" in pinned


def test_an_old_name_that_the_mirror_still_has_is_installed_as_it_is(installer, mirror):
    mirror.add_deb("libopenblas0", "3")
    mirror.add_deb("libopenblas-base", "2")
    made = installer.install(mirror.settings(), apt=["libopenblas-base"])
    assert (made.packages["apt:libopenblas-base"], made.packages.get("apt:libopenblas0")) == ("2", None)
    assert "Note" not in installer.log


def test_a_virtual_package_is_its_only_provider(installer, mirror):
    mirror.add_deb("writer", "1", fields="Provides: editor\n")
    mirror.add_deb("writer", "2", fields="Provides: editor\n")
    assert installer.install(mirror.settings(), apt=["editor"]).packages["apt:writer"] == "2"


@pytest.mark.parametrize(
    ("name", "remedy"),
    [
        ("matlab", "MATLAB is not provided, unless the organisers offer an image that has it. GNU Octave"),
        ("matlab=9.3", "docs/entrants.md#matlab"),
        ("python2.7", "docs/entrants.md#old-python-versions"),
        ("python-numpy", "The sandbox has one Python"),
        ("python3-keras", "List a Python package in requirements.txt"),
        ("editor", "Write one of the packages that provide it: one, other."),
        ("absent", "Check the name"),
    ],
)
def test_a_package_that_is_not_offered_gets_its_own_remedy(installer, mirror, name, remedy):
    mirror.add_deb("one", "1", fields="Provides: editor\nSuggests: matlab\n")
    mirror.add_deb("other", "1", fields="Provides: editor\n")
    message = installer.fault(EntryFault, mirror.settings(), apt=[name])
    assert remedy in message
    assert "E: " not in message
    assert "leave it out" not in message


def test_what_the_runtime_has_as_a_wheel_is_not_installed_twice(new_installer, runtime_image, mirror):
    installer = new_installer(runtime_image)
    made = installer.install(mirror.settings(), apt=["python3-numpy", "python3-requests", "python3-sklearn"])
    assert (made.image, mirror.requests) == (runtime_image, [])
    assert (
        "skipping python3-numpy, python3-requests, python3-sklearn. The image already has numpy"
        in installer.log
    )


def test_a_package_that_a_wheel_hides_is_still_installed_for_a_version_or_a_pin(
    new_installer, runtime_image, mirror
):
    mirror.add_deb("python3-numpy", "1")
    earlier = new_installer(runtime_image).install(mirror.settings(), apt=["python3-numpy=1"])
    assert earlier.packages["apt:python3-numpy"] == "1"
    # Version 0.1.0 recorded these pins for the bare name too.
    other = new_installer(runtime_image)
    again = other.install(mirror.settings(), apt=["python3-numpy"], pins=earlier.packages)
    assert again.packages == earlier.packages
    assert "skipping" not in other.log


def test_a_silent_step_shows_in_the_log_that_it_is_at_work(installer, mirror, monkeypatch):
    monkeypatch.setattr(work, "SILENT_SECONDS", 0)
    mirror.before_reply = lambda _: wait_until(
        lambda: "Still working (" in installer.log.partition("tool\n")[2]
    )
    installer.install(mirror.settings(), apt=["tool"])
    assert "Still working (" in installer.log.partition("Saving the image")[0]


def test_image_with_updates_that_the_mirror_lacks_still_gets_its_packages(installer, new_installer, mirror):
    mirror.add_deb("library", "1+security1")
    mirror.add_deb("bystander", "1+security1")
    updated = installer.install(mirror.settings(), apt=["library", "bystander"]).image
    mirror.stanzas.clear()
    mirror.add_deb("library", "1")
    mirror.add_deb("bystander", "1")
    mirror.add_deb("library-dev", "1", fields="Depends: library (= 1)\n")
    other = new_installer(updated)
    try:
        packages = other.install(mirror.settings(), apt=["library-dev"]).packages
    finally:
        other.close()  # its image lies on the first installer's
    assert (packages["apt:library"], packages["apt:bystander"]) == ("1", "1+security1")
    assert "Note: the mirror lacks updates" in other.log
