"""`snoozeboard doctor`: which of the sandbox's limits really hold on this host."""

import tempfile
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from snoozeboard_cli.terminal import echo, echo_log, print_json, print_table

app = typer.Typer()


@app.command()
def doctor(
    sandbox: Annotated[
        str | None,
        typer.Option(metavar="docker|local", help="Test this sandbox instead of the configured one."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print the findings as JSON.")] = False,
) -> None:
    """Test whether each of the sandbox's limits is enforced. Exits with 1 if any is not."""
    from snoozeboard_core.operations.sandboxes import open_sandbox
    from snoozeboard_core.settings import load_settings
    from snoozeboard_sandbox.host_checks import try_host

    tried = open_sandbox(load_settings(sandbox=sandbox), installation="doctor")
    tried.ready(echo_log)
    host = {"sandbox": tried.name, **tried.describe()}
    findings = []
    with tempfile.TemporaryDirectory(prefix="snoozeboard-doctor-") as folder:
        echo_log("Testing each limit")
        try:
            for finding in try_host(tried, Path(folder)):
                findings.append(finding)
                echo_log(".")
        finally:
            echo_log("\n")
    broken = [finding.name for finding in findings if finding.needed and not finding.holds]

    if as_json:
        print_json({"ok": not broken, "host": host, "findings": list(map(asdict, findings))})
    else:
        echo(", ".join(f"{name}: {value}" for name, value in host.items()), end="\n\n")
        rows = [(f.name, "yes" if f.holds else "NO" if f.needed else "n/a", f.evidence) for f in findings]
        print_table(["Limit", "Enforced", "Test"], rows)
        print(f"\n{_advice(tried.name, broken)}")
    if broken:
        raise typer.Exit(1)


def _advice(sandbox: str, broken: list[str]) -> str:
    if not broken:
        return "Every limit is enforced."
    remedy = (
        "The local sandbox provides no isolation: run only your own code in it, or use Docker."
        if sandbox == "local"
        else "Do not run untrusted code here until these are enforced. "
        "See docs/sandbox.md for what each needs."
    )
    return f"Not enforced: {', '.join(broken)}. {remedy}"
