"""Record the launches that the product makes, and repeat them under a sanitizer."""

import os
import re
import subprocess
from contextlib import contextmanager

from gpu_detect.kernels import core
from gpu_detect.kernels.cpu import build as cpu_build
from gpu_detect.kernels.cuda import launch
from tests.emulator import build

GPU_ENTRY = """
static const char* repeat(int kernel, int blocks, char* call) {
    using emulator::Kernel;
    return emulator::run(kernel ? Kernel<slide_filter>::call : Kernel<find>::call, blocks, call);
}"""

# A CPU takes a GPU's launch as one team, with its own spacing of anchors and its own scratch.
CPU_ENTRY = """
static const char* repeat(int kernel, int, char* call) {
    if (kernel == 0) return find((Batch*)call), nullptr;
    Sliding& s = *(Sliding*)call;
    s.spacing = lesser(s.window, (s.length - s.window + 1) / SIDE_BY_SIDE);
    if (s.length < s.window || (s.terms && !s.spacing)) return nullptr;
    s.before = (double*)apart(s.spacing * sizeof(Doubles));
    return slide_filter(&s), nullptr;
}"""

# Within one block of scratch, no sanitizer would notice an array running into the next.
APART = """
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
static char* apart(long long size) {
    void* memory;
    return posix_memalign(&memory, 128, size) ? nullptr : (char*)memset(memory, 255, size);
}
"""
DEALT = r"(?=used \+= \(\(count \+ 2 \* margin\))"
OWN = "if (scratch) array = (decltype(+array))apart((count + 2 * margin) * sizeof *array) + margin;"


@contextmanager
def recorded(machine):
    machine.recording = []
    try:
        yield machine.recording
    finally:
        machine.recording = None


def gpu_source():
    kernels = "../cuda/find.cu", "../cuda/slide.cu"
    code = core.source(*core.COMMON, *core.FIND, *core.SLIDE, *kernels)
    return f'#include "cuda.h"\n{code}{GPU_ENTRY}'


def cpu_source():
    return f'#define DIGEST ""\n{cpu_build.source()}{CPU_ENTRY}'


def with_arrays_apart(source):
    source, count = re.subn(DEALT, OWN, source)
    assert count == 1, "lay_out has changed"
    return APART + source


def sanitize(recording, source, sanitizer):
    """What the sanitizer reports about these launches of this source."""
    program = build.replayer(source, launch.options(), sanitizer)
    # ThreadSanitizer cannot cope with the widest address randomisation of recent kernels.
    can_fix = subprocess.run(["setarch", "-R", "true"], capture_output=True).returncode == 0
    done = subprocess.run(
        ["setarch", "-R", program] if can_fix else [program],
        input=b"".join(recording),
        capture_output=True,
        env={"ASAN_OPTIONS": "detect_leaks=0", "TSAN_OPTIONS": "halt_on_error=1"} | os.environ,
    )
    return f"exit status {done.returncode}\n{done.stderr.decode()}" if done.returncode else ""
