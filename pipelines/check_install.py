"""Install gpu-detect as a user would, from a wheel and from git, and try it outside the checkout.

    python pipelines/check_install.py [PYTHON ...]

Checks the last commit, in two new environments for each interpreter. Each compiles the kernels
for itself, so allow a few minutes an interpreter. Needs git, and nothing else installed.
"""

import argparse
import json
import os
import socket
import subprocess
import sys
import tempfile
import zipfile
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
SOURCE = f"git+{ROOT.as_uri()}"
# Nothing may come from the checkout, or from kernels compiled for another installation.
CLEAN = {k: v for k, v in os.environ.items() if k not in ("PYTHONPATH", "NUMBA_CACHE_DIR")}
# What needs each extra. The files have only their format's signature.
FILES = {"new.h5": b"\x89HDF\r\n\x1a\n", "old.nc": b"CDF\x01"}
NEEDS = {
    "hdf5": ["new.h5"],
    "netcdf": ["old.nc"],
    "cluster": ["demo/archive.zarr", "--cluster", "local"],
    "cuda13": ["demo/archive.zarr", "--backend", "cuda"],
}


def run(folder: Path, *command: object, status: int = 0) -> subprocess.CompletedProcess:
    words = list(map(str, command))
    done = subprocess.run(words, cwd=folder, env=CLEAN, capture_output=True, text=True)
    said = done.stdout + done.stderr
    expect(done.returncode == status, f"{' '.join(words)} gave status {done.returncode}:\n{said}")
    return done


def expect(condition: object, failure: str) -> None:
    if not condition:
        sys.exit(f"FAILED: {failure}")


def environment(python: str, folder: Path) -> Path:
    folder.mkdir()
    run(ROOT, python, "-m", "venv", folder / "env")
    return folder / "env" / "bin"


def build_wheel(folder: Path) -> Path:
    run(folder, environment(sys.executable, folder) / "pip", "wheel", "--no-deps", SOURCE)
    (wheel,) = folder.glob("*.whl")
    listed = run(ROOT, "git", "ls-tree", "-r", "--name-only", "HEAD", "gpu_detect")
    with zipfile.ZipFile(wheel) as opened:
        shipped = {name for name in opened.namelist() if ".dist-info/" not in name}
    odd = shipped ^ set(listed.stdout.splitlines())
    expect(not odd, f"the wheel and the package differ in {sorted(odd)}")
    kinds = ", ".join(sorted({Path(name).suffix for name in shipped}))
    print(f"{wheel.name} holds all {len(shipped)} files of the package: {kinds}", flush=True)
    return wheel


def try_out(python: str, source: object, folder: Path) -> str:
    programs = environment(python, folder)
    run(folder, programs / "pip", "install", source)
    command = programs / "gpu-detect"

    run(folder, command, "demo")
    expect((folder / "demo/result/report.html").is_file(), "the demo wrote no report")
    run(folder, command, "scan", "demo/archive.zarr", "-o", "out", "--orders", "0")
    summary = json.loads((folder / "out/run.json").read_text())
    expect(summary["complete"] and summary["events"], f"the scan found nothing: {summary}")
    run(folder, command, "derive")
    run(folder, command, "info")

    for name, signature in FILES.items():
        (folder / name).write_bytes(signature.ljust(1024, b"\0"))
    with socket.socket() as held:  # a port of our own, which refuses connections
        held.bind(("127.0.0.1", 0))
        url = f"http://127.0.0.1:{held.getsockname()[1]}/archive.zarr"
        for extra, arguments in (NEEDS | {"remote": [url]}).items():
            said = run(folder, command, "scan", *arguments, "-o", "refused", status=2).stderr
            expect(f"[{extra}]" in said, f"no word of the {extra} extra in: {said}")

    versions = "import platform, zarr; print(platform.python_version(), 'zarr', zarr.__version__)"
    return run(folder, programs / "python", "-c", versions).stdout.strip()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pythons", nargs="*", metavar="PYTHON", default=[sys.executable])
    pythons = parser.parse_args().pythons
    with tempfile.TemporaryDirectory() as built:
        sources = {"the wheel": build_wheel(Path(built, "wheel")), "git": SOURCE}
        for python in pythons:
            for name, source in sources.items():
                with tempfile.TemporaryDirectory() as scratch:
                    versions = try_out(python, source, Path(scratch, "user"))
                print(f"From {name}, on Python {versions}: all is well", flush=True)


if __name__ == "__main__":
    main()
