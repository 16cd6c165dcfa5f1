"""Coming as close to recorded versions as this architecture and today's mirrors allow."""

from collections.abc import Callable, Mapping, Sequence

from snoozeboard_sandbox.errors import EntryFault, NotOffered


def install_nearest(
    install: Callable[[Sequence[str]], str | None],
    versions: Mapping[str, str | None],
    *,
    equals: str,
    log: Callable[[str], None],
) -> str | None:
    """The new image, if any. A package that fails is tried without its version, and then left out."""
    wanted = dict(versions)
    while wanted:
        try:
            return install([f"{name}{equals}{pin}" if pin else name for name, pin in wanted.items()])
        except EntryFault as fault:
            named = fault.names if isinstance(fault, NotOffered) else []
            # A conflict names no one package, so all versions give way.
            blamed = [name for name in named if name in wanted] or [name for name in wanted if wanted[name]]
            if not blamed:
                raise
        for name in blamed:
            if wanted[name]:
                log(f"Note: {name} {wanted[name]} cannot be installed here, so another version is tried.")
                wanted[name] = None
            else:
                log(f"Note: {name} cannot be installed here, so it is left out.")
                del wanted[name]
    return None
