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
FLAGS += ("-fno-strict-aliasing", "-fno-exceptions", "-Wno-psabi")


def library(code, options, kernel):
    """A shared library with the entries `argument_size` and `run`."""
    entries = f"""
        using Entry = emulator::Kernel<{kernel}>;
        extern "C" int argument_size() {{ return Entry::SIZE; }}
        extern "C" const char* run(int blocks, const void* argument, int flush) {{
            emulator::Flushing flushing(flush);
            return emulator::run(Entry::call, blocks, argument);
        }}
    """
    # Without -fno-gnu-unique, libraries would share the static arrays of same-named templates.
    flags = "-O1", "-march=native", "-shared", "-fPIC", "-fno-gnu-unique", "-Wl,-Bsymbolic"
    return compile_cpp(f'#include "cuda.h"\n{code}{entries}', (*options, *flags))


def replayer(code, options, sanitizer):
    """A program that repeats recorded launches under the `address` or `thread` sanitizer."""
    checks = "address,undefined" if sanitizer == "address" else sanitizer
    # With no optimising or inlining, it compiles in seconds and keeps every access.
    flags = "-O0", "-Dalways_inline=", "-g1", f"-fsanitize={checks}", "-fno-sanitize-recover=all"
    return compile_cpp(f'{code}\n#include "replay.h"\n', (*options, *flags))


@cache
def _toolchain():
    macros = ["g++", "-march=native", "-dM", "-E", "-x", "c++", os.devnull]
    version = subprocess.run(macros, capture_output=True, check=True).stdout
    return version + b"".join(path.read_bytes() for path in sorted(HERE.glob("*.h")))


def compile_cpp(source, flags):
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
