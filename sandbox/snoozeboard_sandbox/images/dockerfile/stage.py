"""What a Dockerfile has made so far, from one `FROM` on."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from snoozeboard_sandbox.errors import BuildFault
from snoozeboard_sandbox.images import trees
from snoozeboard_sandbox.images.containers import ContainerFiles
from snoozeboard_sandbox.images.trees import File, Tree
from snoozeboard_sandbox.text import decode

USUAL_PATH = "/usr/local/sbin:/usr/local/bin:/usr/sbin:/usr/bin:/sbin:/bin"


@dataclass(frozen=True)
class User:
    ids: list[int]  # the user's, then the groups'
    home: str


@dataclass(kw_only=True)
class Stage:
    """The Dockerfile's settings are kept here and not in the image, so that none reaches the supervisor."""

    base: str
    image: str
    files_of: Callable[[str], ContainerFiles]
    waiting: Tree = field(default_factory=dict)  # copied, but not yet in `image`
    variables: dict[str, str] = field(default_factory=dict)
    arguments: dict[str, str] = field(default_factory=dict)
    folder: str = ""
    user: str = ""
    shell: list[str] = field(default_factory=lambda: ["/bin/sh", "-c"])
    has_code: bool = False  # whether more of the entry than its lists of packages was copied
    ran_setup: bool = False
    whole_copy: str = ""  # where all of the entry was last copied to

    def child(self) -> "Stage":
        return replace(
            self, waiting=dict(self.waiting), variables=dict(self.variables), arguments=dict(self.arguments)
        )

    @property
    def scope(self) -> dict[str, str]:
        return self.arguments | self.variables

    def stat(self, path: str) -> File | None:
        if path in self.waiting:
            return self.waiting[path]
        return None if trees.is_reserved(path) else self.files_of(self.image).stat(path)

    def resolve(self, path: str) -> str:
        return trees.follow(trees.absolute(path, self.folder or "/"), self.stat)

    def text(self, path: str) -> str:
        if (path := self.resolve(path)) in self.waiting:
            return decode(self.waiting[path].head(trees.LARGEST_TEXT))
        return self.files_of(self.image).text(path)

    def make_folder(self, path: str, owner: tuple[int, int] = (0, 0)) -> None:
        """Add a folder, and any that are missing above it. `path` must be resolved."""
        new = False
        for folder in (*trees.above(path), path):
            status = None if new else self.stat(folder)
            if status and status.kind != "folder":
                raise BuildFault(f"{folder[:200]!a} is a file, and cannot be used as a folder.")
            if new := status is None:
                trees.put(self.waiting, folder, replace(trees.FOLDER, owner=owner))

    def put(self, path: str, file: File) -> None:
        trees.put(self.waiting, path, file)

    def owner(self, name: str) -> tuple[int, int]:
        user, group, *_ = self.account(name).ids
        return user, group

    def _table(self, path: str) -> list[list[str]]:
        rows = (line.split(":") for line in self.text(path).splitlines())
        return [row for row in rows if len(row) >= 4 and _is_id(row[2])]

    def account(self, name: str) -> User:
        """Look up `USER[:GROUP]`, each a name or a number, in the image."""
        user, _, group = (name or "0").partition(":")
        if user in ("0", "root") and group in ("", "0", "root"):
            return User([0, 0], "/root")
        row = next((row for row in self._table("/etc/passwd") if user in (row[0], row[2])), None)
        groups = self._table("/etc/group")
        named = next((each[2] for each in groups if each[0] == group), group)
        if not (row or _is_id(user)) or (group and not _is_id(named)):
            raise BuildFault(f"the image has no user or group {name[:80]!a}. Add it first, with RUN useradd.")
        row = [*(row or ["", "", user, "0"]), "", ""]
        others = [int(each[2]) for each in groups if row[0] and row[0] in each[3].split(",") and not group]
        first = named or (row[3] if _is_id(row[3]) else "0")
        return User([int(row[2]), int(first), *others[:100]], row[5] or "/")


def _is_id(text: str) -> bool:
    return text.isascii() and text.isdigit() and len(text) < 10
