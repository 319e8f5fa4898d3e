#!/usr/bin/env python3
"""Run tracelab from a checkout, with nothing installed but Python.

    python3 run.py report access.log    any tracelab command
    python3 run.py test                 the tests; further arguments go to pytest

The first run makes .venv and installs into it, as does any run after pyproject.toml changes.
"""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent
VENV = ROOT / ".venv"
PYTHON = str(VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python"))


def install(extras: str) -> None:
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + bytes(ROOT)).hexdigest()
    stamp = VENV / f"installed{extras}"
    if stamp.exists() and stamp.read_text() == wanted:
        return
    print(f"Installing tracelab into {VENV}. This takes a minute or two, once.", file=sys.stderr)
    pip = [PYTHON, "-m", "pip", "--quiet", "--disable-pip-version-check"]
    steps = {
        "Cannot make .venv. On Debian or Ubuntu, install python3-venv.": [
            sys.executable,
            "-m",
            "venv",
            str(VENV),
        ],
        "pip failed, for the reason above.": [*pip, "install", "--editable", f"{ROOT}{extras}"],
    }
    for failure, command in steps.items():
        if subprocess.call(command, stdout=sys.stderr):
            print(failure, file=sys.stderr)
            sys.exit(2)
    stamp.write_text(wanted)


def main(arguments: "list[str]") -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("tracelab needs Python 3.11 or later.")
    if arguments[:1] == ["test"]:
        install("[dev]")
        os.chdir(ROOT)
        command = [PYTHON, "-m", "pytest", *arguments[1:]]
    else:
        install("")
        command = [PYTHON, "-m", "tracelab", *arguments]
    if os.name == "nt":  # where exec does not wait
        sys.exit(subprocess.call(command))
    os.execv(PYTHON, command)


if __name__ == "__main__":
    main(sys.argv[1:])
