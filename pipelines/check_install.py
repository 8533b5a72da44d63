"""Install gpu-detect in the ways that users do, and run its main job outside the checkout.

    python pipelines/check_install.py [CHECK ...] [--newest PYTHON]

  lowest     from a wheel, with each dependency at the lower bound that pyproject.toml gives
  newest     from an sdist, on Python 3.13
  git        from a git URL
  read-only  from a wheel, as a user who has no home folder and cannot write to the installation

Checks the last commit, each time in a new environment and with no compiler on the path. Allow a
minute or two for each. Needs git and pip, and nothing else installed.
"""

import argparse
import json
import os
import shutil
import socket
import subprocess
import sys
import tarfile
import tempfile
import tomllib
import zipfile
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
NEWEST = "3.13"
NOBODY = {"user": 65534, "group": 65534, "extra_groups": []}
LIBRARIES = (".so", ".dll")
# What needs each extra. The files have only their format's signature.
FILES = {"new.h5": b"\x89HDF\r\n\x1a\n", "old.nc": b"CDF\x01"}
NEEDS = {
    "hdf5": ["new.h5"],
    "netcdf": ["old.nc"],
    "cluster": ["demo/archive.zarr", "--cluster", "local"],
    "cuda13": ["demo/archive.zarr", "--backend", "cuda"],
}
VERSIONS = """
import platform
from importlib.metadata import version
packages = [f"{name} {version(name)}" for name in ("numpy", "pandas", "zarr")]
print("Python " + platform.python_version(), *packages, sep=", ")
"""


class Skipped(Exception):
    """This machine lacks what a check needs."""


def expect(condition: object, failure: str) -> None:
    if not condition:
        sys.exit(f"FAILED: {failure}")


@dataclass(frozen=True)
class User:
    """Runs commands in a folder, with only these environment variables."""

    folder: Path
    variables: dict[str, str]
    identity: dict[str, Any] = field(default_factory=dict)

    def attempt(self, *command: object) -> subprocess.CompletedProcess:
        where = {"cwd": self.folder, "env": self.variables, **self.identity}
        return subprocess.run(list(map(str, command)), capture_output=True, text=True, **where)

    def run(self, *command: object, status: int = 0) -> subprocess.CompletedProcess:
        done = self.attempt(*command)
        line, said = " ".join(done.args), done.stdout + done.stderr
        expect(done.returncode == status, f"{line} gave status {done.returncode}:\n{said}")
        return done

    def first_python(self, candidates: list[object], condition: str) -> object | None:
        """The first that this user can start, and for which the condition holds."""
        for python in filter(None, candidates):
            try:
                if not self.attempt(python, "-c", f"import sys; assert {condition}").returncode:
                    return python
            except OSError:
                continue
        return None


def main_job(user: User, programs: Path) -> str:
    """Scan and report, and see that each missing extra is named. Gives the versions."""
    command = programs / "gpu-detect"
    user.run(command, "demo")
    expect((user.folder / "demo/result/report.html").is_file(), "the demo wrote no report")
    user.run(command, "scan", "demo/archive.zarr", "-o", "out", "--orders", "0", "--backend", "cpu")
    summary = json.loads((user.folder / "out/run.json").read_text())
    expect(summary["complete"] and summary["events"], f"the scan found nothing: {summary}")
    user.run(command, "derive")
    user.run(command, "info")

    for name, signature in FILES.items():
        (user.folder / name).write_bytes(signature.ljust(1024, b"\0"))
    with socket.socket() as held:  # a port of our own, which refuses connections
        held.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{held.getsockname()[1]}/archive.zarr"
        for extra, arguments in (NEEDS | {"remote": [url]}).items():
            said = user.run(command, "scan", *arguments, "-o", "refused", status=2).stderr
            expect(f"[{extra}]" in said, f"no word of the {extra} extra in: {said}")
    return user.run(programs / "python", "-c", VERSIONS).stdout.strip()


class Checks:
    """One method for each check, which gives the versions that it ran on."""

    def __init__(self, folder: Path, newest: str | None) -> None:
        self.folder, self.named_newest = folder, newest
        folder.chmod(0o755)
        (path := folder / "path").mkdir()
        (path / "git").symlink_to(shutil.which("git"))
        ours = ("PYTHONPATH", "GPU_DETECT_CXX")
        variables = {name: value for name, value in os.environ.items() if name not in ours}
        self.usual = User(folder, variables)
        self.no_compiler = User(folder, variables | {"PATH": str(path)})

    def install(self, name: str, python: object, *wanted: object) -> tuple[User, Path]:
        """A user in an empty folder, and the programs of a new environment."""
        programs, work = self.folder / name / "env/bin", self.folder / name / "work"
        work.mkdir(parents=True)
        self.usual.run(python, "-m", "venv", "--without-pip", programs.parent)
        pip = sys.executable, "-m", "pip", "--python", programs / "python"
        self.no_compiler.run(*pip, "install", "--no-compile", *wanted)
        return replace(self.no_compiler, folder=work), programs

    @cached_property
    def clone(self) -> Path:
        self.usual.run("git", "clone", "--quiet", ROOT, clone := self.folder / "clone")
        return clone

    @cached_property
    def sdist(self) -> Path:
        (self.clone / "gpu_detect/kernels/cpu/core-stale.so").touch()  # as in a working checkout
        user, programs = self.install("builder", sys.executable, "hatchling")
        build = programs / "hatchling", "build", "--target", "sdist", "--directory", user.folder
        replace(user, folder=self.clone).run(*build)
        (sdist,) = user.folder.glob("*.tar.gz")
        with tarfile.open(sdist) as opened:
            built = [name for name in opened.getnames() if name.endswith(LIBRARIES)]
        expect(not built, f"the sdist holds {built}")
        return sdist

    @cached_property
    def wheel(self) -> Path:
        self.no_compiler.run(sys.executable, "-m", "pip", "wheel", "--no-deps", self.sdist)
        (wheel,) = self.folder.glob("*.whl")
        with zipfile.ZipFile(wheel) as opened:
            shipped = {name for name in opened.namelist() if ".dist-info/" not in name}
        built = {name for name in shipped if name.endswith(LIBRARIES)}
        listed = self.usual.run("git", "-C", self.clone, "ls-files", "gpu_detect").stdout
        odd = (shipped - built) ^ set(listed.splitlines())
        expect(not odd, f"the wheel and the package differ in {sorted(odd)}")
        expect(built, "the wheel holds no compiled core")
        names = ", ".join(sorted(Path(name).name for name in built))
        print(f"{wheel.name} holds every file of the package, and {names}", flush=True)
        return wheel

    def lowest(self) -> str:
        project = tomllib.loads((self.clone / "pyproject.toml").read_text())["project"]
        pins = [bound.replace(">=", "==") for bound in project["dependencies"]]
        if sys.version_info >= (3, 13):
            raise Skipped("the lowest versions have no wheels for this Python. Use 3.11 or 3.12")
        return main_job(*self.install("lowest", sys.executable, self.wheel, *pins))

    def newest(self) -> str:
        pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
        found = [shutil.which(f"python{NEWEST}"), *pyenv.glob(f"versions/{NEWEST}*/bin/python")]
        python = self.named_newest or self.usual.first_python(found, "sys.version_info >= (3, 13)")
        if not python:
            raise Skipped(f"no Python {NEWEST} is on the path or in pyenv. Name one with --newest")
        return main_job(*self.install("newest", python, self.sdist))

    def git(self) -> str:
        return main_job(*self.install("git", sys.executable, f"git+{self.clone.as_uri()}"))

    def read_only(self) -> str:
        # Root can write anywhere, so it becomes nobody, who may not reach root's own Python.
        identity = NOBODY if os.geteuid() == 0 else {}
        variables = {"HOME": "/nonexistent", "PATH": self.no_compiler.variables["PATH"]}
        user = User(self.folder, variables, identity)
        found = [os.path.realpath(sys.executable), shutil.which("python3", path=os.defpath)]
        if not (python := user.first_python(found, "sys.version_info >= (3, 11)")):
            raise Skipped("there is no Python 3.11 or later that another user can run")
        installer, programs = self.install("read-only", python, self.wheel)
        installer.folder.chmod(0o777)
        self.usual.run("chmod", "-R", "a+rX,a-w", programs.parent)
        user = replace(user, folder=installer.folder)
        try:
            user.run(programs / "python", "-c", f"open({str(programs / 'x')!r}, 'w')", status=1)
            return main_job(user, programs)
        finally:
            self.usual.run("chmod", "-R", "u+w", programs.parent)


CHECKS = {
    "lowest": Checks.lowest,
    "newest": Checks.newest,
    "git": Checks.git,
    "read-only": Checks.read_only,
}


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("checks", nargs="*", metavar="CHECK", help="default: all")
    parser.add_argument("--newest", metavar="PYTHON", help="the interpreter for that check")
    args = parser.parse_args()
    if unknown := set(args.checks) - set(CHECKS):
        parser.error(f"no check {unknown.pop()!r}: choose from {', '.join(CHECKS)}")
    if not (shutil.which("git") and (ROOT / ".git").exists()):
        parser.error("this checks the last commit, so it needs git and a clone")
    with tempfile.TemporaryDirectory() as folder:
        checks = Checks(Path(folder), args.newest)
        for name in args.checks or CHECKS:
            try:
                print(f"{name}: all is well, on {CHECKS[name](checks)}", flush=True)
            except Skipped as reason:
                print(f"{name}: SKIPPED, since {reason}", flush=True)


if __name__ == "__main__":
    main()
