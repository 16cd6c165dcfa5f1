"""The `snoozeboard` command with the sandbox's cost taken out: each record's output is a given file.

Usage: python -m benchmarks.no_sandbox VECTOR worker
"""

import shutil
import sys
from pathlib import Path
from unittest import mock

from snoozeboard_cli.main import main
from snoozeboard_sandbox.contract import Execution, Outcome
from snoozeboard_sandbox.local import LocalSandbox

if __name__ == "__main__":
    vector = sys.argv.pop(1)

    def run(*_: object, result: Path, **__: object) -> Execution:
        shutil.copyfile(vector, result)
        return Execution(
            outcome=Outcome.OK,
            detail=None,
            cpu_seconds=0,
            instructions=None,
            meter="cpu_seconds",
            limit_share=0,
            wall_seconds=0,
            peak_memory_bytes=0,
            log="",
        )

    with mock.patch.object(LocalSandbox, "execute", run):
        main()
