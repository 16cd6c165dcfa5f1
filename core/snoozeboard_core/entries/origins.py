"""Where in git an entry comes from. The command and the server both read addresses here.

To the server, an origin is the entrant's claim: it never contacts the repository, and shows it only as text.
No message quotes an address, which may hold a password.
"""

import re
from dataclasses import dataclass, field
from urllib.parse import unquote

from snoozeboard_core.errors import Invalid
from snoozeboard_core.text import one_line

_HOST = r"(?:\w[\w.-]*|\[[0-9A-Fa-f:.]+\])"
# Any other "@" may be the end of a password that holds a slash.
_PATH = r"(?:[^@?#]|(?<=/)@)+"
_URL = re.compile(
    rf"(?P<scheme>https?|ssh|git)://(?:(?P<login>[^/]*)@)?(?P<host>{_HOST}(?::[0-9]+)?)(?P<path>/{_PATH})"
)
# Even after a slash, unless what precedes the path cannot be read as a token or as USER:PASSWORD.
_PLAIN_HOST = re.compile(r"\w+://(?:[^:/@]*@)?(?:[\w-]+(?:\.[\w-]+)+|\[[^]]+\](?::[0-9]+)?)/")
_SCP_LIKE = re.compile(rf"(?:\w[\w.-]*@)?{_HOST}:(?!:|//)[^@?#]+")
_HOW = (
    "Write it as https://HOST/PATH, ssh://USER@HOST/PATH, USER@HOST:PATH or file:///PATH, with no branch or "
    "options after it. Percent-encode punctuation in a password, and write an @ in the path as %40."
)


@dataclass(frozen=True)
class Repository:
    url: str  # without credentials; an ssh user is part of the address
    login: tuple[str, str] | None = field(default=None, repr=False)  # for HTTP: the user and the password


@dataclass(frozen=True)
class Origin:
    commit: str
    repository: str | None = None


def repository_at(address: str) -> Repository:
    address = one_line(address, what="The repository's address", longest=2000)
    if address.startswith("file:///") or _SCP_LIKE.fullmatch(address):
        return Repository(address)
    parts = _URL.fullmatch(address)
    if not parts or ("@" in parts["path"] and not _PLAIN_HOST.match(address)):
        raise Invalid(f"The repository's address is not a git URL. {_HOW}")
    scheme, (user, _, password) = parts["scheme"], (parts["login"] or "").partition(":")
    shown = f"{user}@" if user and scheme == "ssh" else ""  # over HTTP, the user's name may be a token
    login = (unquote(user), unquote(password)) if parts["login"] and scheme.startswith("http") else None
    return Repository(f"{scheme}://{shown}{parts['host']}{parts['path']}", login)


def claimed(commit: str, repository: str) -> Origin | None:
    """Return the origin that an upload's fields claim. An empty field counts as absent."""
    if not commit:
        if repository:
            raise Invalid("The upload names a repository but no commit. Add the field `commit`.")
        return None
    if not re.fullmatch(r"[0-9a-fA-F]{40}|[0-9a-fA-F]{64}", commit):
        raise Invalid("commit must be 40 or 64 hexadecimal digits, as `git rev-parse HEAD` prints them.")
    return Origin(commit.lower(), repository_at(repository).url if repository else None)
