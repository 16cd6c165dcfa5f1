"""Which mirror, proxy and certificates are used, and what of them may be shown."""

import pytest

from snoozeboard_sandbox.errors import PlatformFault
from snoozeboard_sandbox.images.mirrors import Mirrors, resolve
from snoozeboard_sandbox.images.runtime.base import public_sources
from tests.support.mirror import forget_the_host, make_certificate


@pytest.fixture(autouse=True)
def host(monkeypatch, tmp_path):
    forget_the_host(monkeypatch, tmp_path)
    monkeypatch.setattr(
        "platform.freedesktop_os_release", lambda: {"ID": "debian", "VERSION_CODENAME": "own"}
    )
    (tmp_path / "sources.list.d").mkdir()
    return tmp_path


def test_a_mirrors_login_is_parted_from_its_address():
    access = resolve(Mirrors(apt_mirror="https://me:p%40ss@mirror.invalid:8443/debian"))
    assert access.apt_sources == "deb https://mirror.invalid:8443/debian @RELEASE@ main\n"
    assert access.apt_logins == "machine https://mirror.invalid:8443 login me password p@ss\n"


def test_of_the_hosts_repositories_only_debians_own_are_offered(host):
    (host / "sources.list").write_text(
        "deb https://vendor.invalid/apt own main\n# deb http://old.invalid/debian own main\n"
        "deb [signed-by=/keys/other.gpg] https://signed.invalid/apt own-security main\n"
    )
    (host / "sources.list.d/debian.sources").write_text(
        "Types: deb\nURIs: http://mirror.invalid/debian\nSuites: own own-updates\nComponents: main\n\n"
        "Types: deb\nURIs: http://off.invalid/debian\nSuites: own-security\nComponents: main\nEnabled: no\n"
    )
    (host / "auth.conf").write_text(
        "machine mirror.invalid login a password ours\nmachine vendor.invalid login b password theirs\n"
    )
    access = resolve(Mirrors())
    assert access.apt_sources.splitlines() == [
        "deb http://mirror.invalid/debian @RELEASE@ main",
        "deb http://mirror.invalid/debian @RELEASE@-updates main",
    ]
    assert access.apt_logins.split() == ["machine", "mirror.invalid", "login", "a", "password", "ours"]


def test_the_hosts_index_and_proxy_hold_until_the_operator_names_others(host, monkeypatch):
    (host / "pip.conf").write_text(
        "[global]\nindex-url = https://host.invalid/simple\nextra_index_url = https://extra.invalid/simple\n"
    )
    (host / "netrc").write_text("machine host.invalid login me password p@ss\n")
    monkeypatch.setenv("PIP_CONFIG_FILE", str(host / "pip.conf"))
    monkeypatch.setenv("HTTPS_PROXY", "http://host-proxy.invalid")
    followed = resolve(Mirrors()).variables
    assert followed["PIP_INDEX_URL"] == "https://me:p%40ss@host.invalid/simple"
    assert followed["PIP_EXTRA_INDEX_URL"] == "https://extra.invalid/simple"
    assert followed["https_proxy"] == "http://host-proxy.invalid"
    named = resolve(Mirrors(pip_index="https://named.invalid/simple", proxy="http://proxy.invalid")).variables
    assert "PIP_EXTRA_INDEX_URL" not in named
    assert named["PIP_INDEX_URL"] == "https://named.invalid/simple"
    assert named["https_proxy"] == named["http_proxy"] == "http://proxy.invalid"


def test_the_operators_extra_index_joins_the_others_with_its_login_and_is_hidden(host, monkeypatch):
    (host / "netrc").write_text("machine cpu.invalid login me password s3cret\n")
    monkeypatch.setenv("PIP_EXTRA_INDEX_URL", "https://extra.invalid/simple")
    address = "http://cpu.invalid/k3y0123456789/cpu"
    access = resolve(Mirrors(pip_extra_index=address))
    with_login = "http://me:s3cret@cpu.invalid/k3y0123456789/cpu"
    assert access.variables["PIP_EXTRA_INDEX_URL"] == f"https://extra.invalid/simple {with_login}"
    assert access.variables["PIP_TRUSTED_HOST"] == "cpu.invalid"
    assert access.redact(f"s3cret k3y0123456789 {address}") == "*** *** <url>"
    assert access.origin("pip") != resolve(Mirrors()).origin("pip")
    named = resolve(Mirrors(pip_index="https://named.invalid/simple", pip_extra_index=address))
    assert named.variables["PIP_EXTRA_INDEX_URL"] == with_login


def test_no_password_or_address_is_shown():
    mirrors = Mirrors(pip_index="https://t0ken@index.invalid/simple", proxy="http://me:p%40ss@proxy.invalid")
    access = resolve(mirrors)
    assert access.redact("t0ken, p@ss, p%40ss at https://index.invalid/key/x") == "***, ***, *** at <url>"
    assert "t0ken" not in f"{mirrors!r} {access!r}"


@pytest.mark.parametrize(
    "line",
    [
        "Max retries exceeded with url: /k3y/simple/numpy/ (Caused by SSLError)",
        "Retrying after connection broken by 'ProtocolError': /files/numpy.whl?signature=k3y",
        "E: Problem with MergeList /var/cache/lists/mirror.invalid_k3y0123456789_debian_Packages",
    ],
)
def test_a_token_in_a_path_is_hidden_also_without_its_host(line):
    mirrors = Mirrors("https://mirror.invalid/k3y0123456789/debian", "https://index.invalid/k3y/simple")
    assert "k3y" not in resolve(mirrors).redact(line)


def test_local_paths_and_package_names_stay_readable():
    line = "Unpacking debian-security-support to /usr/bin/tool from /var/cache/tool_1.deb"
    assert resolve(Mirrors("https://mirror.invalid/debian-security")).redact(line) == line


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("apt_mirror", "mirror.invalid/debian"),
        ("apt_mirror", "https://me:s3cret/x@mirror.invalid/debian"),
        ("apt_mirror", "deb https://me:s3cret word@mirror.invalid/debian stable main"),
        ("pip_index", "me:s3cret@index.invalid/simple"),
        ("pip_index", "https://me:s3cret#1@index.invalid/simple"),
        ("pip_extra_index", "me:s3cret@index.invalid/cpu"),
        ("pip_extra_index", "https://me:s3cret word@index.invalid/cpu"),
        ("proxy", "me:s3cret@proxy.invalid:3128"),
        ("proxy", "http://me:s3cret@[proxy.invalid"),
    ],
)
def test_a_malformed_address_is_refused_without_being_quoted(field, value):
    with pytest.raises(PlatformFault, match=f"SNOOZEBOARD_{field.upper()} is not") as caught:
        resolve(Mirrors(**{field: value}))
    assert "s3cret" not in str(caught.value)


def test_the_login_of_a_hosts_proxy_without_a_scheme_is_hidden_too(monkeypatch):
    monkeypatch.setenv("https_proxy", "me:s3cret@proxy.invalid:3128")
    assert "s3cret" not in resolve(Mirrors()).redact("Unsupported proxy me:s3cret@proxy.invalid:3128")


def test_only_certificates_are_taken_from_the_operators_file(host):
    taken = resolve(Mirrors(certificates=make_certificate(host))).certificates
    assert (host / "certificate").read_bytes() in taken
    assert b"PRIVATE KEY" not in taken
    with pytest.raises(PlatformFault, match="holds no PEM certificate"):
        resolve(Mirrors(certificates=host / "key"))


def test_a_base_image_keeps_no_source_whose_path_might_hold_a_token():
    usual = "deb http://mirror.invalid/debian trixie main\ndeb http://a.invalid/debian-security/ b main\n"
    private = "deb https://mirror.invalid/t0ken/debian trixie main\ndeb https://a.invalid?t0ken b main\n"
    assert public_sources(private + usual) == usual
