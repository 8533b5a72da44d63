"""Compile the core for this machine's kind of CPU. `pip install` runs this, and so does `make`.

It uses the Clang in the `ziglang` package, or the compiler that GPU_DETECT_CXX names.
"""

import hashlib
import os
import platform
import shlex
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from gpu_detect.kernels import core

FOLDER = Path(__file__).parent
# In the order of `vector_level` in entry.cpp, each with its name for Zig and for other compilers.
# Gathers and scatters are slower than plain loads and stores on most processors.
X86_VARIANTS = {
    "baseline": ("x86_64", "x86-64"),
    "avx2": ("x86_64_v3", "x86-64-v3"),
    "avx512": ("x86_64_v4-prefer_256_bit+prefer_no_gather+prefer_no_scatter", "x86-64-v4"),
}
FLAGS = (
    *("-std=c++17", "-O3", "-fPIC", "-fvisibility=hidden", "-fno-exceptions", "-fno-rtti"),
    # Sums may be reordered, which lets loops be vectorised. NaN and infinities keep their meaning.
    *("-fassociative-math", "-fno-signed-zeros", "-fno-trapping-math", "-fno-math-errno"),
    *("-ffp-contract=fast", "-fno-strict-aliasing", "-Wall", "-Wextra", "-Wno-psabi"),
)
# Zig links against this glibc whatever the machine has, so a wheel also loads on old clusters.
OLDEST_GLIBC = "2.17"


def source() -> str:
    return core.source(*core.COMMON, *core.FIND, *core.SLIDE, "../cpu/scout.h", "../cpu/entry.cpp")


def digest() -> str:
    return hashlib.sha256((source() + repr((FLAGS, X86_VARIANTS))).encode()).hexdigest()[:16]


def variants() -> list[str]:
    is_x86 = platform.machine().lower() in ("x86_64", "amd64")
    return list(X86_VARIANTS) if is_x86 else ["baseline"]


def library_path(variant: str) -> Path:
    return FOLDER / f"core-{variant}.{'dll' if sys.platform == 'win32' else 'so'}"


def is_portable() -> bool:
    """Whether a build made here needs only OLDEST_GLIBC."""
    usual = platform.libc_ver()[0] == "glibc" and platform.machine() in ("x86_64", "aarch64")
    return usual and not os.environ.get("GPU_DETECT_CXX")


def build(folder: Path = FOLDER) -> list[Path]:
    """Compile each variant that `folder` lacks or has out of date, and return them all."""
    paths = [folder / library_path(variant).name for variant in variants()]
    with ThreadPoolExecutor() as pool:
        return list(pool.map(_build, variants(), paths))


def _build(variant: str, path: Path) -> Path:
    if path.exists() and digest().encode() in path.read_bytes():
        return path
    partial = path.with_name(f"{os.getpid()}-{path.name}")
    command = [*_compiler(variant), *FLAGS, f'-DDIGEST="{digest()}"', "-shared", "-o", str(partial)]
    text = partial.with_suffix(".cpp")
    try:
        text.write_text(source())
        subprocess.run([*command, str(text), "-lm"], check=True)
        os.replace(partial, path)  # a running program keeps the library that it loaded
    finally:
        text.unlink()
    return path


def _compiler(variant: str) -> list[str]:
    zig_cpu, other_cpu = X86_VARIANTS[variant] if len(variants()) > 1 else ("baseline", "")
    if named := os.environ.get("GPU_DETECT_CXX"):
        return [*shlex.split(named), *([f"-march={other_cpu}"] if other_cpu else [])]
    target = ["-target", f"{platform.machine()}-linux-gnu.{OLDEST_GLIBC}"] if is_portable() else []
    return [sys.executable, "-m", "ziglang", "cc", "-g0", f"-mcpu={zig_cpu}", *target]


if __name__ == "__main__":
    build()
