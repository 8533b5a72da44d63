"""An interpreter that has the previous release, for the benchmark to compare with."""

import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
VERSION, COMMIT = "0.1.0", "36dc4a5eb385c8ed266d5c3237b007dbd173f730"
ENVIRONMENT = ROOT / ".venv-release"


class Unavailable(Exception):
    """Why the release cannot be had here."""


def interpreter(named: str | None = None) -> str:
    """The one that is named, or else one that is set up from git the first time."""
    python = named or _installed()
    asked = [python, "-I", "-c", "import gpu_detect; print(gpu_detect.__version__)"]
    if not shutil.which(python) or _run(*asked).stdout.strip() != VERSION:
        raise Unavailable(f"{python} is not a Python that has gpu-detect {VERSION}")
    return python


def _installed() -> str:
    python, ready = ENVIRONMENT / "bin" / "python", ENVIRONMENT / "ready"
    if not ready.exists():
        if not shutil.which("git") or _run("git", "-C", ROOT, "cat-file", "-e", COMMIT).returncode:
            raise Unavailable(f"there is no git history here that holds commit {COMMIT[:7]}")
        print(f"installing release {VERSION} in {ENVIRONMENT.name}", file=sys.stderr)
        for command in (
            (sys.executable, "-m", "venv", ENVIRONMENT),
            (python, "-m", "pip", "install", f"git+{ROOT.as_uri()}@{COMMIT}"),
        ):
            if (done := _run(*command)).returncode:
                raise Unavailable(f"it did not install: {done.stderr.strip()[-300:]}")
        ready.touch()
    return str(python)


def _run(*command: object) -> subprocess.CompletedProcess:
    return subprocess.run(list(map(str, command)), capture_output=True, text=True)
