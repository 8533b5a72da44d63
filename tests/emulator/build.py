"""Compile CUDA source with g++. Results are kept under build/, named by a hash of their inputs."""

import hashlib
import os
import subprocess
from functools import cache
from pathlib import Path

from filelock import FileLock

HERE = Path(__file__).parent
CACHE = HERE.parents[1] / "build" / "emulator"
# Shadow stacks and fortified jumps both refuse a jump to another fiber's stack.
FLAGS = ("-fcf-protection=none", "-U_FORTIFY_SOURCE", "-fno-math-errno", "-Wno-unknown-pragmas")


def library(code, options, names):
    """A shared library with `signature(kernel, out)` and `run(kernel, blocks, threads, args)`."""
    signatures = ", ".join(f"emulator::Kernel<{name}>::signature" for name in names)
    entries = f"""
        static void (*SIGNATURES[])(char*) = {{{signatures}}};
        extern "C" void signature(int kernel, char* out) {{ SIGNATURES[kernel](out); }}
        extern "C" const char* run(int kernel, unsigned blocks, int threads, void** arguments) {{
            return emulator::run(KERNELS[kernel], blocks, threads, arguments);
        }}
    """
    # Without -fno-gnu-unique, libraries would share the static arrays of same-named templates.
    flags = "-O2", "-shared", "-fPIC", "-fno-gnu-unique", "-Wl,-Bsymbolic"
    return _compile(_with_table(code, names) + entries, (*options, *flags))


def replayer(code, options, names, sanitizer):
    """A program that repeats recorded launches under the `address` or `thread` sanitizer."""
    checks = "address,undefined" if sanitizer == "address" else sanitizer
    flags = "-O1", "-g1", f"-fsanitize={checks}", "-fno-sanitize-recover=all"
    return _compile(_with_table(code, names) + '#include "replay.h"\n', (*options, *flags))


def _with_table(code, names):
    calls = ", ".join(f"emulator::Kernel<{name}>::call" for name in names)
    return f'#include "cuda.h"\n{code}\nstatic emulator::Body KERNELS[] = {{{calls}}};\n'


@cache
def _toolchain():
    version = subprocess.run(["g++", "-v"], capture_output=True, check=True).stderr
    return version + b"".join(path.read_bytes() for path in sorted(HERE.glob("*.h")))


def _compile(source, flags):
    digest = hashlib.sha256(_toolchain() + repr((source, flags, FLAGS)).encode())
    target = CACHE / digest.hexdigest()[:24]
    CACHE.mkdir(parents=True, exist_ok=True)
    with FileLock(target.with_suffix(".lock")):
        if not target.exists():
            partial = target.with_suffix(".partial")
            command = ["g++", *FLAGS, *flags, f"-I{HERE}", "-x", "c++", "-", "-o", partial]
            done = subprocess.run(command, input=source, capture_output=True, text=True)
            if done.returncode:
                raise RuntimeError(done.stderr)
            os.replace(partial, target)
    return target
