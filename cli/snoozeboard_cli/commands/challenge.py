"""`snoozeboard challenge`: run on the server, where the data is."""

import math
import secrets
import shlex
import sys
import time
from collections.abc import Iterable
from functools import partial
from pathlib import Path
from typing import Annotated

import typer

from snoozeboard_cli.options import NewFolder, SandboxFlag, refuse_taken
from snoozeboard_cli.terminal import echo, warn

app = typer.Typer(name="challenge", help="Create, test and update challenges.", no_args_is_help=True)

File = Annotated[Path, typer.Argument(exists=True, dir_okay=False, help="The challenge file.")]


class _Progress:
    """One line that a terminal rewrites. Elsewhere, a line every ten seconds and one at the end."""

    def __init__(self) -> None:
        self._live, self._due = sys.stderr.isatty(), time.monotonic() + 0.5

    def __call__(self, done: int, total: int) -> None:
        from snoozeboard_sandbox.limits import size

        if time.monotonic() >= self._due or (done >= total and self._due < math.inf):
            self._due = time.monotonic() + (math.inf if done >= total else 0.2 if self._live else 10)
            line = f"Reading the data: {size(done)} of {size(total)} ({done / max(total, 1):.0%})"
            end = "" if self._live and done < total else "\n"
            print(f"\r{line}\x1b[K" if self._live else line, end=end, file=sys.stderr, flush=True)


def _print(lines: Iterable[str]) -> None:
    for line in lines:
        echo(line)


def _warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        warn(warning)


@app.command()
def new(
    folder: NewFolder,
    sources: Annotated[
        tuple[Path, Path] | None,
        typer.Option(
            "--from",
            metavar="PUBLIC HIDDEN",
            exists=True,
            file_okay=False,
            help="Write only a challenge file, which lists what your two folders of records hold.",
        ),
    ] = None,
) -> None:
    """Write a small challenge that is ready to run: synthetic data, an evaluator and a baseline."""
    from snoozeboard_cli.demo import own_data, scaffold

    seed = 10**14 + secrets.randbelow(9 * 10**14)
    if sources:
        refuse_taken(folder, ["challenge.toml"])
        path = shlex.quote(str(own_data.write(folder, *sources, seed=seed)))
        print(f"Wrote {path}. Entries see nothing yet: uncomment what they may see, and add your evaluator.")
    else:
        refuse_taken(folder, scaffold.names())
        path = shlex.quote(str(scaffold.write(folder, seed=seed)))
        print(f"Wrote a challenge on synthetic records to {folder}. Its file, {path}, explains each part.")
    print(f"Next: snoozeboard challenge test {path}")
    print(f"Then: snoozeboard challenge load {path}")


@app.command("test")
def check_challenge(file: File, sandbox: SandboxFlag = None) -> None:
    """Check the data as loading does, and run the baseline through every stage on the dry-run records.

    Exits with 1 if loading would refuse it, if a stage fails, or if the evaluator can compute a score from
    what entries see.
    """
    from snoozeboard_cli.local import checking
    from snoozeboard_core.challenges import reader
    from snoozeboard_core.errors import Invalid, Problems
    from snoozeboard_core.pipeline.evaluator_checks import find_problems
    from snoozeboard_core.settings import load_settings

    settings, read = load_settings(sandbox=sandbox), reader.read_file(file)
    if not read.plan.evaluate:
        raise Invalid(
            f"{read.slug} has no evaluator of its own to test. Test an entry with `snoozeboard check`."
        )
    if read.entry.baseline is None:
        raise Problems(file, ["entry.baseline: is missing. The test runs that entry."])
    read, found = reader.survey(file, on_progress=_Progress())
    _print(found.report)
    _warn(found.warnings)
    baseline = file.parent / Path(read.entry.baseline or "").expanduser()
    on_log = partial(echo, end="")
    with checking.dry_run(baseline, read, found, settings, on_log) as (pipeline, report):
        problems = list(find_problems(pipeline, report, on_log))
    if problems:
        raise Problems(file, problems)
    print(
        f"\n{read.slug} works. No test can prove that the labels are hidden, so read what entries will see."
    )


@app.command()
def load(
    file: File,
    reason: Annotated[
        str | None,
        typer.Option(
            help="The reason for the change. Shown on any published leaderboard that this corrects."
        ),
    ] = None,
    correct_inputs: Annotated[
        bool,
        typer.Option(
            "--correct-inputs", help="Accept changed hidden inputs, and run the entries again on them."
        ),
    ] = False,
    draft: Annotated[
        bool, typer.Option("--draft", help="Show it to organisers only, until one of them opens it.")
    ] = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Only check the data, and print what entries would see.")
    ] = False,
) -> None:
    """Check a challenge's file and data, print what entries will see, and create or update it."""
    from snoozeboard_cli.service.home import opened
    from snoozeboard_core.challenges import loading, reader

    if dry_run:
        found = reader.survey(file, on_progress=_Progress())[1]
        _print([*found.report, "Nothing was loaded."])
        _warn(found.warnings)
        return
    with opened() as installation:
        loaded = loading.load(
            installation,
            file,
            reason=reason,
            correct_inputs=correct_inputs,
            on_progress=_Progress(),
            on_report=_print,
            draft=draft,
        )
    print(
        f"{'Created' if loaded.created else 'Updated'} {loaded.file.slug}: {loaded.hidden} hidden records, "
        f"{loaded.provisional} of them provisional, and {loaded.dry_run} public for dry runs."
    )
    if loaded.draft:
        print(
            f"It is a draft. Open it on its Organise page, or with `snoozeboard open -c {loaded.file.slug}`."
        )
    if loaded.rescoring:
        print(f"The workers will recompute {loaded.rescoring} scores.")
    _warn(loaded.warnings)
