"""The `snoozeboard` command as a user runs it."""

import json
import os
import subprocess
import sys


class Shell:
    def __init__(self, home, **variables):
        self.environment = {name: value for name, value in os.environ.items() if "SNOOZEBOARD" not in name}
        self.environment |= {f"SNOOZEBOARD_{name.upper()}": str(value) for name, value in variables.items()}
        self.environment |= {"SNOOZEBOARD_HOME": str(home), "NO_PROXY": "127.0.0.1"}

    def start(self, *arguments, **options):
        command = [sys.executable, "-m", "snoozeboard_cli", *map(str, arguments)]
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        return subprocess.Popen(command, env=self.environment, text=True, **pipes | options)

    def run(self, *arguments, status=0, typed=""):
        """Standard output, and then standard error."""
        with self.start(*arguments) as process:
            out, errors = process.communicate(typed)
        assert process.returncode == status, out + errors
        assert "Traceback" not in errors or arguments[0] in ("check", "submit"), errors
        return out, errors

    def text(self, *arguments, **options):
        return self.run(*arguments, **options)[0]

    def json(self, *arguments, **options):
        return json.loads(self.text(*arguments, "--json", **options))

    def error(self, *arguments, **options):
        (line,) = self.run(*arguments, status=1, **options)[1].splitlines()
        assert line.startswith("Error: ")
        return line
