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
    """A shared library with the entries `signature` and `run`."""
    signatures = ", ".join(f"emulator::Kernel<{name}>::signature" for name in names)
    entries = f"""
        static void (*SIGNATURES[])(char*) = {{{signatures}}};
        extern "C" void signature(int kernel, char* out) {{ SIGNATURES[kernel](out); }}
        extern "C" const char* run(int kernel, int blocks, int threads, void** given, int ftz) {{
            emulator::Flushing flushing(ftz);
            return emulator::run(KERNELS[kernel], blocks, threads, given);
        }}
    """
    # Without -fno-gnu-unique, libraries would share the static arrays of same-named templates.
    # The native instruction set brings fused multiply-adds, which a device uses too.
    flags = "-O2", "-march=native", "-shared", "-fPIC", "-fno-gnu-unique", "-Wl,-Bsymbolic"
    return _compile(_with_table(code, names) + entries, (*options, *flags))


def replayer(code, options, names, sanitizer):
    """A program that repeats recorded launches under the `address` or `thread` sanitizer."""
    checks = "address,undefined" if sanitizer == "address" else sanitizer
    flags = "-O1", "-g1", f"-fsanitize={checks}", "-fno-sanitize-recover=all"
    return _compile(_with_table(code, names) + '#include "replay.h"\n', (*options, *flags))


def traffic_counter(code, options, names):
    """A program that repeats recorded launches, and prints the bytes that each one moves."""
    # The compiler calls ThreadSanitizer's hooks at each access, and traffic.h defines them.
    flags = "-O1", "-fsanitize=thread", "-U__SANITIZE_THREAD__", "-DCOUNT_TRAFFIC", "-nodefaultlibs"
    source = _with_table(code, names) + '#include "replay.h"\n'
    return _compile(source, (*options, *flags, "-fno-exceptions", "-lm", "-lc", "-lgcc"))


def _with_table(code, names):
    calls = ", ".join(f"emulator::Kernel<{name}>::call" for name in names)
    return f'#include "cuda.h"\n{code}\nstatic emulator::Body KERNELS[] = {{{calls}}};\n'


@cache
def _toolchain():
    macros = ["g++", "-march=native", "-dM", "-E", "-x", "c++", os.devnull]
    version = subprocess.run(macros, capture_output=True, check=True).stdout
    return version + b"".join(path.read_bytes() for path in sorted(HERE.glob("*.h")))


def _compile(source, flags):
    digest = hashlib.sha256(_toolchain() + repr((source, flags, FLAGS)).encode())
    target = CACHE / digest.hexdigest()[:24]
    CACHE.mkdir(parents=True, exist_ok=True)
    with FileLock(target.with_suffix(".lock")):
        if not target.exists():
            partial = target.with_suffix(".partial")
            command = ["g++", "-x", "c++", "-", f"-I{HERE}", *FLAGS, *flags, "-o", partial]
            done = subprocess.run(command, input=source, capture_output=True, text=True)
            if done.returncode:
                raise RuntimeError(done.stderr)
            os.replace(partial, target)
    return target
